"""Relay selection beside the model checker Storm: python benchmarks/beside_storm.py [NAME ...]

Run it on an idle Linux machine, with `pip install stormpy`. Each timing is a whole new process on one core.

K relays have room for L packets each. The links to them have 0, 1, … dB, and those from them the same in
reverse. A link with C ≥ 1 moves a packet. The reward is a delivered packet, less 0.002 for each that waits.
"""

import argparse
import importlib.util
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path
from typing import NamedTuple

PRICE = 0.002


class Work(NamedTuple):
    """`gains_db` are added to all links, for a solve each."""

    relays: int
    room: int
    backlog: float | None = None
    gains_db: tuple[int, ...] = (0,)
    rounds: int = 5

    def snr_db(self, gain_db: int) -> list[int]:
        return [gain_db + link for link in (*range(self.relays), *reversed(range(self.relays)))]


WORKS = {
    "3x4": Work(3, 4),
    "3x10": Work(3, 10),
    "3x10-backlog": Work(3, 10, backlog=2),
    "3x10-sweep": Work(3, 10, gains_db=tuple(range(-4, 6)), rounds=3),
    "4x10": Work(4, 10, rounds=1),
    "5x10": Work(5, 10, rounds=1),
}


def our_model(work: Work, price: float = PRICE) -> str:
    """The source of `systems`, as a user would write it."""
    relays, is_limited = work.relays, work.backlog is not None
    after = ", ".join(f"levels[{each}] + change * (relay == {each})" for each in range(relays))
    limit = f"figures=['backlog'], constraints={{'backlog': {work.backlog}}}" * is_limited
    return f"""
import twr_gym

def slot(levels, capacities, action, chance):
    relay, change = action % {relays}, 1 if action < {relays} else -1
    if capacities[action] < 1 or not 0 <= levels[relay] + change <= {work.room}:
        change = 0
    return ({after}), (change < 0) * 1.0 - {price} * sum(levels){", (sum(levels),)" * is_limited}

levels = {{f"q{{each}}": range({work.room + 1}) for each in range({relays})}}
systems = [
    twr_gym.SystemModel(slot, {2 * relays}, levels, snr_db, thresholds=[1], {limit})
    for snr_db in {list(map(work.snr_db, work.gains_db))}
]
"""


def ours(work: Work, folder: Path) -> str:
    solve = "from twr_agents.theory import solve_optimal\nfound = [solve_optimal(each) for each in systems]\n"
    return our_model(work) + solve + "print(f'{found[-1].value:.7f} ± {found[-1].error:.0e}')"


def in_prism(work: Work, gain_db: int) -> str:
    """A slot is two steps, the draw of the links and the move. So a mean reward counts twice.

    Storm builds one module, with only the moves that can happen, three times as fast as one for each link.
    """
    relays, links, sent = range(work.relays), range(2 * work.relays), []
    lines = ["mdp", "module relays", "drawn : bool init false;"]
    lines += [f"q{each} : [0..{work.room}] init 0;" for each in relays]
    lines += [f"c{link} : bool init false;" for link in links]

    def setting(is_drawn: bool, works: tuple[bool, ...]) -> str:
        return " & ".join([f"(drawn'={is_drawn})", *(f"(c{link}'={works[link]})" for link in links)]).lower()

    def chance(works: tuple[bool, ...]) -> float:
        shares = (math.exp(-(10 ** (-snr_db / 10))) for snr_db in work.snr_db(gain_db))
        return math.prod(share if does else 1 - share for share, does in zip(shares, works, strict=True))

    draws = (
        f"{chance(each)!r} : {setting(True, each)}" for each in product((False, True), repeat=len(links))
    )
    cleared, waiting = setting(False, (False,) * len(links)), "+".join(f"q{each}" for each in relays)
    lines += [f"[draw] !drawn -> {' + '.join(draws)};", f"[idle] drawn -> {cleared};"]
    for each in relays:
        lines.append(f"[to{each}] c{each} & q{each}<{work.room} -> (q{each}'=q{each}+1) & {cleared};")
        lines.append(f"[from{each}] c{work.relays + each} & q{each}>0 -> (q{each}'=q{each}-1) & {cleared};")
        sent.append(f"[from{each}] true : 2;")
    lines += ["endmodule", 'rewards "sent"', *sent, f"[draw] true : -{2 * PRICE}*({waiting});", "endrewards"]
    return "\n".join([*lines, 'rewards "backlog"', f"[draw] true : 2*({waiting});", "endrewards"])


def storm(work: Work, folder: Path) -> str:
    query, files = 'R{"sent"}max=? [LRA]', [folder / f"{gain}.prism" for gain in work.gains_db]
    if work.backlog is not None:
        query = f'multi({query}, R{{"backlog"}}<={work.backlog} [LRA])'
    for file, gain in zip(files, work.gains_db, strict=True):
        file.write_text(in_prism(work, gain))
    return f"""
import stormpy
for file in {list(map(str, files))}:
    program = stormpy.parse_prism_program(file)
    queries = stormpy.parse_properties({query!r}, program)
    model = stormpy.build_model(program, queries)
    value = stormpy.model_checking(model, queries[0])[model.initial_states[0]]
print(f"{{value:.7f}}")
"""


def timed(source: str, folder: Path) -> tuple[float, float, str]:
    """The seconds, the megabytes and the last line of output."""
    (folder / "run.py").write_text(source, encoding="utf-8")
    environment = os.environ | {"OMP_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, folder / "run.py"], stdout=subprocess.PIPE, env=environment
    ) as child:
        lines, usage = child.stdout.read().decode().splitlines(), os.wait4(child.pid, 0)[2]
    return time.perf_counter() - start, usage.ru_maxrss / 1024, lines[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(WORKS))
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        timed(ours(WORKS["3x4"], folder), folder)  # an installed package has its bytecode
        for name in parser.parse_args().names:
            work = WORKS[name]
            # Five relays are 1.6·10⁸ states to Storm.
            sides = [ours, storm] if importlib.util.find_spec("stormpy") and work.relays < 5 else [ours]
            runs = [[timed(side(work, folder), folder) for side in sides] for _ in range(work.rounds)]
            for side, each in zip(sides, zip(*runs, strict=True), strict=True):
                seconds = statistics.median(run[0] for run in each)
                print(
                    f"{name:<14}{side.__name__:<7}{seconds:7.2f} s{each[0][1]:7.0f} MB  {each[0][2]}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
