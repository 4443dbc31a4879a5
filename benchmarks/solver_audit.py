"""Hold every ceiling against simulation on random scenarios: python benchmarks/solver_audit.py [COUNT]

Each scenario is one `evaluate`, as a user calls it, in a new process, while another runs beside it. Its
test fades are not those of the solver's own check. Sampling error is three standard errors.
"""

import argparse
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np

import twr_agents
from random_scenarios import draw
from twr_agents.evaluation.ranking import ceiling_error
from twr_agents.evaluation.scores import Comparison
from twr_agents.evaluation.statistics import Estimate, student
from twr_agents.theory.buffer_grids import needs_channel_state

_ROUNDING = 1e-9


class Audit(NamedTuple):
    comparison: Comparison
    seconds: float
    megabytes: float
    faults: list[str]


def faults(comparison: Comparison) -> list[str]:
    known, protocol = comparison.references, comparison.protocol
    error = ceiling_error(known, comparison.ceiling, protocol) + _ROUNDING

    def sampling_error(estimate: Estimate) -> float:
        return 3 * (estimate.high - estimate.value) / student(protocol.replicas * protocol.blocks - 1)

    found = [
        f"{row.agent} ABOVE THE CEILING"
        for row in comparison.rows
        if -row.gap_to_ceiling.value > error + sampling_error(row.gap_to_ceiling)
    ]
    # With unlimited buffers and no price, the optimum is only the limit of what its policy earns.
    if known.optimum is not None and not comparison.unconstrained:
        earned = comparison["optimal"].reward
        if abs(known.optimum - earned.value) > error + sampling_error(earned):
            found.append(f"NOT COVERED: optimal earns {earned.value:.5f}")
    return found


def audit(seed: int) -> Audit:
    start = time.perf_counter()
    (comparison,) = twr_agents.evaluate(draw(seed), progress=False).comparisons
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return Audit(comparison, time.perf_counter() - start, megabytes, faults(comparison))


def lead(comparison: Comparison) -> float:
    """By what share of the optimum's size the best hand-made rule is ahead of `optimal`."""
    best = comparison[comparison.best_hand_made].reward.value
    return (best - comparison["optimal"].reward.value) / scale(comparison)


def scale(comparison: Comparison) -> float:
    return max(abs(comparison.ceiling), comparison.references.offered_load or 0, _ROUNDING)


def report(audits: dict[int, Audit]) -> None:
    solved = [each.comparison for each in audits.values() if each.comparison.ceiling_kind == "optimum"]
    errors = [each.references.optimum_error / scale(each) for each in solved if each.references.optimum]
    traffic = [seed for seed in audits if draw(seed).traffic and not needs_channel_state(draw(seed))]
    found = [fault for each in audits.values() for fault in each.faults]
    print(f"\nscenarios with an optimum: {len(solved)} of {len(audits)}")
    print(f"values outside error plus sampling error: {sum('NOT COVERED' in fault for fault in found)}")
    print(f"baselines above the ceiling: {sum('ABOVE' in fault for fault in found)}")
    print(f"not converged: {sum(not each.references.optimum_converged for each in solved)}")
    print(f"error under 1%: {sum(error < 0.01 for error in errors)} of {len(errors)}")
    print(f"median error: {np.median(errors):.2%}")
    print(f"largest lead over optimal: {max(lead(each) for each in solved if not each.unconstrained):.2%}")
    with_optimum = sum(audits[seed].comparison.ceiling_kind == "optimum" for seed in traffic)
    print(f"traffic on independent slots with fresh CSI: {with_optimum} of {len(traffic)} have an optimum")
    seconds, megabytes = zip(*((each.seconds, each.megabytes) for each in audits.values()), strict=True)
    print(f"seconds: median {np.median(seconds):.1f}, most {max(seconds):.1f}")
    print(f"most memory: {max(megabytes):.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=200)
    parser.add_argument("--seeds", nargs="+", type=int, help="only these scenarios")
    args = parser.parse_args()
    seeds, audits = args.seeds or range(args.count), {}
    with ProcessPoolExecutor(os.cpu_count(), get_context("spawn"), max_tasks_per_child=1) as pool:
        for seed, found in zip(seeds, pool.map(audit, seeds), strict=True):
            audits[seed], comparison = found, found.comparison
            best = comparison[comparison.best_hand_made]
            print(
                f"{seed:3} {comparison.ceiling_kind:7} {comparison.ceiling:9.5f} "
                f"± {comparison.references.optimum_error or 0:.5f}  {best.agent} {best.reward.value:.5f} "
                f"{found.seconds:5.1f} s  {comparison.description}",
                *found.faults,
                sep="; ",
                flush=True,
            )
    report(audits)


if __name__ == "__main__":
    main()
