"""Play a system's slot over arrays: as an env does, with drawn luck, or with every way that it can fall."""

import copy
import functools
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..actions import MAX_ACTIONS
from ..checks import InputError
from ..compiler import Kernel, compilable, user_code
from ..compiler.pointer import Pointer, call
from ..interface import IDLE, Outcomes, Player, TooManyWays, staying
from . import chance, native
from .chance import GOLDEN, MAX_WAYS
from .fades import ARRIVALS_KEY, SLOT_KEY, rounded_down, threshold_steps
from .native import ACTION, LEVELS, Places
from .reading import distinct_outcomes
from .rules import ARRIVE, ONLY_CHANCE, Rules, typed

if TYPE_CHECKING:
    from .model import SystemModel


_NO_ROOM, _TOO_MANY_WAYS = -1, -2
_WALKERS, _TRIAL_SLOTS = 16, 64
_MOSTLY_COMPILED = 0.75  # of the trial's plays
_CHECK_EVERY = 16  # slots of a batch, for one more play in Python
_CHECKED_DRAWS = 32
_PLAYS_OF_A_COMPILE = 40_000  # in Python, which take about half as long
_AGREEMENT = 1e-9  # compiled and Python's own mathematical functions may round differently
_ROUNDING = 1e-13  # of the largest of a play's numbers


class Plays(NamedTuple):
    """Inputs of some slots, each with a column for each. `keys` seed their luck.

    Any parts of the actions follow the `capacities`.
    """

    levels: np.ndarray
    capacities: np.ndarray
    keys: np.ndarray
    actions: np.ndarray

    @classmethod
    def of(cls, levels: np.ndarray, capacities: np.ndarray, keys: np.ndarray, actions: np.ndarray) -> "Plays":
        if actions.ndim == 1:
            return cls(levels, capacities, keys, actions)
        return cls(levels, np.vstack([capacities, actions.T]), keys, np.where(actions[:, 0] == IDLE, IDLE, 0))


def ledger_entries(system: "SystemModel") -> int:
    """A ledger has a column for each play: the reward, the figures, and the levels after the arrivals."""
    return 1 + len(system.figures) + len(system.levels)


@dataclass
class _Code:
    """While there is a `trial`, nothing has been compiled. `spare` counts the plays until that pays."""

    pointer: Pointer | None = None
    why_slow: str = ""
    trial: Plays | None = None
    spare: int = _PLAYS_OF_A_COMPILE


class SystemPlayer(Player):
    """It plays in Python until it is asked for much, or whether it is compiled.

    From then on, Python plays only what compiled code leaves to it.
    """

    model: "SystemModel"

    def __init__(self, system: "SystemModel", code: _Code | None = None) -> None:
        self.model, self.rules, self.snapshot = system, Rules(system), system.snapshot()
        self._code = code or _Code()
        self.arrivals, self.steps, self.entries = (
            [self._arrivals],
            threshold_steps(system),
            ledger_entries(system),
        )
        # Uneven shares, or a level that moves by a real part would seem to keep to a lattice.
        is_small = self.rules.actions.count(4) <= MAX_ACTIONS
        self.choices = self.rules.actions.choices(np.linspace(0, 1, 5 if is_small else 3) ** GOLDEN)
        self._tops = np.array([part.top for part in self.rules.actions.parts])
        self._places = Places.of(system)
        self._in_python = native.in_python(self.rules)
        self._rng, self._advances, self.python_plays = np.random.default_rng(0), 0, 0
        self._ways = {False: 1.0, True: 1.0}  # room for each case of the slot, and of the arrivals

    def __copy__(self) -> "SystemPlayer":
        twin = object.__new__(SystemPlayer)
        vars(twin).update(vars(self))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        """An address means nothing to another process."""
        return _restored, (self.model, self.choices)

    def _compile(self) -> None:
        code = self._code
        if code.trial and self.model.snapshot() == self.snapshot:  # or else a new player takes over
            code.pointer, code.why_slow = _compiled(self, code.trial)
            code.trial = None

    @property
    def why_slow(self) -> str:  # type: ignore[override]
        self._compile()
        return self._code.why_slow

    @property
    def has_compiled(self) -> bool:  # type: ignore[override]
        return self._code.pointer is not None

    def distinct_outcomes(
        self, levels: np.ndarray, values: Sequence[list[float]]
    ) -> tuple[Outcomes, list[bytes]]:
        choices = [
            typed(each, self.rules.actions.parts) if self._tops.size else each
            for each in self.choices.tolist()
        ]
        return distinct_outcomes(self.rules, choices, levels, values)

    def advance(self, plays: Plays, ledger: np.ndarray) -> None:
        """Now and then it holds a compiled play to Python's, and so where agents really go."""
        self._spend(len(plays.actions))
        self._run(_advance, len(plays.actions), *plays, self.model.arrivals is not None, ledger)
        self._advances += 1
        if self._advances % _CHECK_EVERY == 0:
            try:
                self._check_compiled(plays, self._rng.integers(len(plays.actions)))
            except InputError:
                if player_of(self.model) is self:  # or else what the slot reads has changed meanwhile
                    raise

    def played(self, plays: Plays) -> np.ndarray:
        ledger = np.empty((self.entries, len(plays.actions)))
        self.advance(Plays(*map(np.ascontiguousarray, plays)), ledger)
        return ledger

    def acting(self, true: np.ndarray, seen: np.ndarray) -> np.ndarray:
        return rounded_down(self.model, true)

    def outcomes(self, levels: np.ndarray, capacities: np.ndarray, draws: int = 0) -> Outcomes:
        parts = np.minimum(self.choices, self._tops) if self._tops.size else np.empty((len(self.choices), 0))
        return self._outcomes(levels, capacities, 0, parts, draws)

    def _arrivals(self, levels: np.ndarray, draws: int = 0) -> Outcomes:
        """A case is a row. Without arrivals the levels stay."""
        if self.model.arrivals is None:
            return staying(levels)
        return self._outcomes(
            levels, np.zeros((len(levels), self.model.links)), ARRIVE, np.zeros((1, len(self._tops))), draws
        )

    def spot_check(self, levels: np.ndarray, capacities: np.ndarray) -> None:
        rng, count = np.random.default_rng(0), len(levels)
        actions = self.rules.actions.sample(rng, count)
        self.check(Plays.of(levels.T, capacities.T, rng.random((2, count)), actions))

    def check(self, plays: Plays) -> None:
        """Refuse functions that do not give one result for these plays, as Python and as compiled code."""
        slow = SystemPlayer(self.model)
        expected = slow.played(plays)
        # By now a memo table of the user's holds these inputs, and only true state goes on changing.
        before = self.model.snapshot()
        again = slow.played(Plays(*(part[..., ::-1] for part in plays)))[:, ::-1]
        for column in np.flatnonzero((again != expected).any(axis=0)):
            names = "reward", *self.model.figures, *self.model.levels
            first, second = (_shown(names, each[:, column]) for each in (expected, again))
            levels, capacities, _, action = (part[..., column].tolist() for part in plays)
            arrivals = "with its arrivals " if self.model.arrivals else ""
            what = f"{arrivals}gave {first} once, and {second} another time"
            raise InputError(f"{self.rules.fault(what, levels, capacities, action)}. {ONLY_CHANCE}")
        self.rules.check_names_no_generator()
        for name, _ in set(self.model.snapshot()) - set(before):
            raise InputError(f"{self.model.name!r} changes {name!r} as it is played. {ONLY_CHANCE}")
        for each in range(len(plays.actions)):
            self._check_compiled(plays, each)

    def _check_compiled(self, plays: Plays, column: Any) -> None:
        """Along a way in which each draw falls as a fair coin does, so that rare ways come up too."""
        action, places = int(plays.actions[column]), self._places
        if self._code.pointer is None or action == IDLE:
            return
        levels, capacities = plays.levels[:, column].tolist(), plays.capacities[:, column].tolist()
        for stage in [action, ARRIVE] if self.model.arrivals else [action]:
            work, luck = np.zeros(places.end), np.zeros(chance.SIZE)
            work[: places.after] = stage, *levels, *capacities
            chance.start_along(luck, GOLDEN, self._rng.random(_CHECKED_DRAWS) < 0.5)
            if not _once.run(self._code.pointer.address, work, luck):
                return
            compiled = [*work[places.after :].tolist(), luck[chance.PROBABILITY]]
            chance.rewind(luck)
            self._in_python(work, luck)
            plain = [*work[places.after :].tolist(), luck[chance.PROBABILITY]]
            floors = [_ROUNDING * max(map(abs, [*plain[:-1], *capacities]))] * (len(plain) - 1) + [0.0]
            if any(
                abs(a - b) > _AGREEMENT * abs(a) + c for a, b, c in zip(plain, compiled, floors, strict=True)
            ):
                names = *self.model.levels, "reward", *self.model.figures, "probability"
                what = f"gave {_shown(names, plain)} as Python, and {_shown(names, compiled)} when compiled"
                raise InputError(
                    f"{self.rules.fault(what, levels, capacities, stage)}. Use Python's own numbers and "
                    "truth values there, in place of NumPy's"
                )
            levels = plain[: len(levels)]

    def _outcomes(
        self, levels: np.ndarray, capacities: np.ndarray, first: int, parts: np.ndarray, draws: int
    ) -> Outcomes:
        cases, inputs = (
            len(levels) * len(parts),
            (np.ascontiguousarray(levels), np.ascontiguousarray(capacities)),
        )
        means, starts = np.empty((1 + len(self.model.figures), cases)), np.zeros(cases + 1, np.int64)
        while True:
            room = int(cases * (draws or self._ways[first == ARRIVE])) + 1
            probabilities, after = np.empty(room), np.empty((room, levels.shape[1]))
            self._spend(room)
            if self._run(_follow, cases, *inputs, first, parts, draws, means, starts, probabilities, after):
                return Outcomes(
                    means[0], starts, probabilities[: starts[-1]], after[: starts[-1]], means[1:].T
                )
            self._ways[first == ARRIVE] *= 3

    def _spend(self, plays: int) -> None:
        self._code.spare -= plays
        if self._code.spare < 0:
            self._compile()

    def _run(self, kernel: Kernel[..., int], count: int, *arguments: object) -> bool:
        """A kernel plays its cases from one number up to another, and returns how far it got.

        False if they had no room.
        """
        work: Any = np.zeros(self._places.end)
        luck, done = np.zeros(chance.SIZE), 0
        if not self._code.pointer:  # Python is quicker on lists
            work, luck = work.tolist(), self.rules.blank_luck(chance.SIZE)
        while 0 <= done < count:
            if self._code.pointer:
                done = kernel.run(self._code.pointer.address, work, luck, done, count, *arguments)
            if 0 <= done < count:
                self.python_plays += 1
                stop = done + 1 if self._code.pointer else count
                done = kernel.in_python(self._in_python, work, luck, done, stop, *arguments)
        if done == _TOO_MANY_WAYS:
            levels, capacities = np.split(work[LEVELS : self._places.after], [len(self.model.levels)])
            raise TooManyWays(
                self.rules.too_many_ways(levels.tolist(), capacities.tolist(), int(work[ACTION]))
            )
        return done == count


def _shown(names: tuple[str, ...], values: Any) -> str:
    return f"({', '.join(f'{name}={x:.10g}' for name, x in zip(names, values, strict=True))})"


@Kernel
@compilable
def _once(play: Any, work: np.ndarray, luck: np.ndarray) -> bool:
    return call(play, work, luck)


@Kernel
@compilable
def _advance(
    play: Any,
    work: np.ndarray,
    luck: np.ndarray,
    begin: int,
    stop: int,
    levels: np.ndarray,
    capacities: np.ndarray,
    keys: np.ndarray,
    actions: np.ndarray,
    has_arrivals: bool,
    ledger: np.ndarray,
) -> int:
    count, links = len(levels), len(capacities)
    after, numbers = LEVELS + count + links, len(ledger) - count
    for env in range(begin, stop):
        work[ACTION] = actions[env]
        for i in range(count):
            work[LEVELS + i] = work[after + i] = levels[i, env]
        for i in range(links):
            work[LEVELS + count + i] = capacities[i, env]
        chance.start(luck, keys[SLOT_KEY, env], False)
        plays = actions[env] != IDLE
        if plays and not call(play, work, luck):
            return env
        for i in range(numbers):
            ledger[i, env] = work[after + count + i] if plays else 0.0
        if plays and has_arrivals:
            work[ACTION] = ARRIVE
            for i in range(count):
                work[LEVELS + i] = work[after + i]
            chance.start(luck, keys[ARRIVALS_KEY, env], False)
            if not call(play, work, luck):
                return env
            ledger[0, env] += work[after + count]
        for i in range(count):
            ledger[numbers + i, env] = work[after + i]
    return stop


@Kernel
@compilable
def _follow(
    play: Any,
    work: np.ndarray,
    luck: np.ndarray,
    begin: int,
    stop: int,
    levels: np.ndarray,
    capacities: np.ndarray,
    first: int,
    parts: np.ndarray,
    draws: int,
    means: np.ndarray,
    starts: np.ndarray,
    probabilities: np.ndarray,
    ends: np.ndarray,
) -> int:
    """Fills `Outcomes`. `parts` has a row for each action, and `means` the reward and the figures."""
    count, links, ways = levels.shape[1], capacities.shape[1], starts[begin]
    actions, width = parts.shape
    after, row, action = LEVELS + count + links + width, begin // actions, begin % actions
    for case in range(begin, stop):
        if action == 0 or case == begin:
            for i in range(count):
                work[LEVELS + i] = levels[row, i]
            for i in range(links):
                work[LEVELS + count + i] = capacities[row, i]
        for i in range(width):
            work[after - width + i] = parts[action, i]
        for i in range(len(means)):
            means[i, case] = 0.0
        work[ACTION], has_more = first + action, True
        chance.start(luck, GOLDEN, not draws)
        while has_more:
            if ways == len(probabilities):
                return _NO_ROOM
            if not call(play, work, luck):
                return case
            if ways - starts[case] == MAX_WAYS or chance.is_too_deep(luck):
                return _TOO_MANY_WAYS
            probabilities[ways] = 1 / draws if draws else luck[chance.PROBABILITY]
            for i in range(len(means)):
                means[i, case] += probabilities[ways] * work[after + count + i]
            for i in range(count):
                ends[ways, i] = work[after + i]
            ways += 1
            if draws:
                has_more = ways - starts[case] < draws
                chance.start(luck, (ways - starts[case] + 1) * GOLDEN % 1, False)
            else:
                has_more = chance.next_way(luck)
        starts[case + 1] = ways
        row, action = (row, action + 1) if action + 1 < actions else (row + 1, 0)
    return stop


def player_of(system: "SystemModel") -> SystemPlayer:
    """For the functions as they are now, once trial plays have shown no fault."""
    return _tried(system, system.snapshot())


def _restored(system: "SystemModel", choices: np.ndarray) -> SystemPlayer:
    player = copy.copy(system.player())
    player.choices = choices
    return player


@functools.lru_cache(32)
def _tried(system: "SystemModel", snapshot: Hashable) -> SystemPlayer:
    slow = SystemPlayer(system)
    plays = _random_walk(slow)
    slow.check(plays)
    return SystemPlayer(system, _Code(trial=plays))


def _compiled(player: SystemPlayer, trial: Plays) -> tuple[Pointer | None, str]:
    """Or why the slot stays in Python."""
    pointer = native.compiled(player.model, player.snapshot)
    if isinstance(pointer, user_code.Uncompilable):
        return None, f"cannot compile it. It takes numbers, tuples and math.\n  {pointer}"
    fast = SystemPlayer(player.model, _Code(pointer))
    try:
        for each in range(len(trial.actions)):
            fast._check_compiled(trial, each)
    except InputError as error:
        return None, f"changes its result: {error}"
    fast.played(trial)
    if fast.python_plays > (1 - _MOSTLY_COMPILED) * len(trial.actions):
        return None, "cannot hold its numbers, which pass 2 ** 53 or are infinite"
    return pointer, ""


def _random_walk(player: SystemPlayer) -> Plays:
    """A few runs of random actions from the start."""
    levels, steps = np.zeros((len(player.model.levels), _WALKERS)), []
    rng = np.random.default_rng(0)
    links, _, keys = player.model.fades(rng, _WALKERS).draw(_TRIAL_SLOTS)
    for at in range(_TRIAL_SLOTS):
        steps.append(Plays.of(levels, links[at], keys[at], player.rules.actions.sample(rng, _WALKERS)))
        levels = player.played(steps[-1])[player.entries - len(levels) :]
    return Plays(*map(np.hstack, zip(*steps, strict=True)))
