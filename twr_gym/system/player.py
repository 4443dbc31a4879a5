"""Play a system's slot over arrays: as an env does, with drawn luck, or with every way that it can fall."""

import functools
import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..checks import InputError
from ..compiler import Kernel, compilable, user_code
from ..compiler.pointer import Pointer, call
from ..model.slot import IDLE
from . import chance, native
from .fades import ARRIVALS_KEY, SLOT_KEY, SystemFades
from .model import SystemModel, action_names
from .native import ACTION, LEVELS, Places
from .rules import ARRIVE, ONLY_CHANCE, Rules

_MAX_WAYS = 100_000
_FAILED, _NO_ROOM, _TOO_MANY_WAYS = -1, -2, -3
_FOLLOWING_KEY = 0.6180339887498949  # any will do, as it decides only negligible ways
_WALKERS, _TRIAL_SLOTS = 16, 64
_AGREEMENT = 1e-9  # compiled and Python's own mathematical functions may round differently
_DIFFERS = "Numba treats some Python differently: an integer may overflow, and 2 ** -1 is 0"


class Plays(NamedTuple):
    """Inputs of some slots, each with a column for each. `keys` seed their luck."""

    levels: np.ndarray
    capacities: np.ndarray
    keys: np.ndarray
    actions: np.ndarray


class Outcomes(NamedTuple):
    """For each case its mean reward, and the ways from `starts[case]` on: their probabilities and levels."""

    rewards: np.ndarray
    starts: np.ndarray
    probabilities: np.ndarray
    levels: np.ndarray

    @property
    def ways(self) -> float:
        """The mean number for a case."""
        return len(self.probabilities) / len(self.rewards)

    def by_way(self, rows: np.ndarray) -> np.ndarray:
        """Each of the rows that were played, once for each way of its cases."""
        return rows.repeat(np.diff(self.starts[:: len(self.rewards) // len(rows)]), axis=0)


def staying(levels: np.ndarray) -> Outcomes:
    """A case for each row, which ends there and earns nothing."""
    count = len(levels)
    return Outcomes(np.zeros(count), np.arange(count + 1), np.ones(count), np.ascontiguousarray(levels))


def ledger_entries(system: SystemModel) -> int:
    """A ledger has a column for each play: the reward, the figures, and the levels after the arrivals."""
    return 1 + len(system.figures) + len(system.levels)


class Player:
    """It plays compiled code if it has a `pointer`, and else the same loops as Python."""

    def __init__(self, system: SystemModel, pointer: Pointer | None = None, why_slow: str = "") -> None:
        self.system, self.rules, self._pointer, self.why_slow = system, Rules(system), pointer, why_slow
        self.entries = ledger_entries(system)
        self.actions = len(action_names(system))
        self._places = Places.of(system)
        self._in_python = native.in_python(self.rules)
        self._ways = {False: 1.0, True: 1.0}  # room for each case of the slot, and of the arrivals

    @property
    def is_compiled(self) -> bool:
        return self._pointer is not None

    def __reduce__(self) -> tuple[Any, ...]:
        """An address means nothing to another process."""
        return player_of, (self.system,)

    def advance(self, plays: Plays, ledger: np.ndarray) -> None:
        self._run(_advance, *plays, self.system.arrivals is not None, ledger)

    def played(self, plays: Plays) -> np.ndarray:
        ledger = np.empty((self.entries, len(plays.actions)))
        self.advance(Plays(*map(np.ascontiguousarray, plays)), ledger)
        return ledger

    def outcomes(self, levels: np.ndarray, capacities: np.ndarray) -> Outcomes:
        """A case is a row of both, with an action. The actions count fastest."""
        return self._outcomes(levels, capacities, 0, self.actions)

    def arrivals(self, levels: np.ndarray) -> Outcomes:
        """A case is a row. Without arrivals the levels stay."""
        if self.system.arrivals is None:
            return staying(levels)
        return self._outcomes(levels, np.zeros((len(levels), self.system.links)), ARRIVE, 1)

    def check(self, plays: Plays) -> None:
        """Refuse functions that do not give one result for these plays, as Python and as compiled code."""
        slow, functions = Player(self.system), (self.system.slot, self.system.arrivals)
        expected = slow.played(plays)
        # By now a memo table of the user's holds these inputs, and only true state goes on changing.
        before, backwards = user_code.snapshot(*functions), Plays(*(part[..., ::-1] for part in plays))
        slow._check_gives(expected[:, ::-1], backwards, "once, and {} another time", ONLY_CHANCE)
        self.rules.check_names_no_generator()
        for name, _ in set(user_code.snapshot(*functions)) - set(before):
            raise InputError(f"{self.system.name!r} changes {name!r} as it is played. {ONLY_CHANCE}")
        if self.is_compiled:
            self._check_gives(expected, plays, "as Python, and {} when compiled", _DIFFERS)

    def _check_gives(self, expected: np.ndarray, plays: Plays, contrast: str, advice: str) -> None:
        found = self.played(plays)
        for column in np.flatnonzero(~np.isclose(found, expected, _AGREEMENT, 1e-12).all(axis=0)):
            first, second = (self._shown(ledger[:, column]) for ledger in (expected, found))
            levels, capacities, _, action = (part[..., column].tolist() for part in plays)
            arrivals = "with its arrivals " * (self.system.arrivals is not None)
            what = f"{arrivals}gave {first} {contrast.format(second)}"
            raise InputError(f"{self.rules.fault(what, levels, capacities, action)}. {advice}")

    def _shown(self, entries: np.ndarray) -> str:
        names = "reward", *self.system.figures, *self.system.levels
        return f"({', '.join(f'{name}={x:.10g}' for name, x in zip(names, entries, strict=True))})"

    def _outcomes(self, levels: np.ndarray, capacities: np.ndarray, first: int, count: int) -> Outcomes:
        cases, inputs = len(levels) * count, (np.ascontiguousarray(levels), np.ascontiguousarray(capacities))
        rewards, starts = np.empty(cases), np.empty(cases + 1, np.int64)
        while True:
            room = int(cases * self._ways[first == ARRIVE]) + 1
            probabilities, after = np.empty(room), np.empty((room, levels.shape[1]))
            ways = self._run(_follow, *inputs, first, count, rewards, starts, probabilities, after)
            if ways != _NO_ROOM:
                return Outcomes(rewards, starts, probabilities[:ways], after[:ways])
            self._ways[first == ARRIVE] *= 3

    def _run(self, kernel: Kernel[..., int], *arguments: object) -> int:
        work, luck = np.zeros(self._places.end), np.zeros(chance.SIZE)
        if self._pointer is None:
            status = kernel.in_python(self._in_python, work, luck, *arguments)
        else:
            status = kernel.run(self._pointer.address, work, luck, *arguments)
        if status in (_FAILED, _TOO_MANY_WAYS):
            self._explain(status, work, luck)
        return status

    def _explain(self, status: int, work: np.ndarray, luck: np.ndarray) -> NoReturn:
        """`work` and `luck` still hold the play that went wrong, and Python tells why."""
        what, advice = f"has over {_MAX_WAYS:,} ways to fall", "Draw less often, or from smaller means"
        if status == _FAILED:
            chance.rewind(luck)
            self._in_python(work, luck)
            what, advice = "fails when compiled, and not as Python", _DIFFERS
        levels, capacities = np.split(work[LEVELS : self._places.after], [len(self.system.levels)])
        where = self.rules.fault(what, levels.tolist(), capacities.tolist(), int(work[ACTION]))
        raise InputError(f"{where}. {advice}")


@Kernel
@compilable
def _advance(
    play: Any,
    work: np.ndarray,
    luck: np.ndarray,
    levels: np.ndarray,
    capacities: np.ndarray,
    keys: np.ndarray,
    actions: np.ndarray,
    has_arrivals: bool,
    ledger: np.ndarray,
) -> int:
    count, links = len(levels), len(capacities)
    after, numbers = LEVELS + count + links, len(ledger) - count
    for env in range(len(actions)):
        work[ACTION] = actions[env]
        for i in range(count):
            work[LEVELS + i] = work[after + i] = levels[i, env]
        for i in range(links):
            work[LEVELS + count + i] = capacities[i, env]
        chance.start(luck, keys[SLOT_KEY, env], False)
        plays = actions[env] != IDLE
        if plays and not call(play, work, luck):
            return _FAILED
        for i in range(numbers):
            ledger[i, env] = work[after + count + i] if plays else 0.0
        if plays and has_arrivals:
            work[ACTION] = ARRIVE
            for i in range(count):
                work[LEVELS + i] = work[after + i]
            chance.start(luck, keys[ARRIVALS_KEY, env], False)
            if not call(play, work, luck):
                return _FAILED
            ledger[0, env] += work[after + count]
        for i in range(count):
            ledger[numbers + i, env] = work[after + i]
    return 0


@Kernel
@compilable
def _follow(
    play: Any,
    work: np.ndarray,
    luck: np.ndarray,
    levels: np.ndarray,
    capacities: np.ndarray,
    first: int,
    actions: int,
    rewards: np.ndarray,
    starts: np.ndarray,
    probabilities: np.ndarray,
    ends: np.ndarray,
) -> int:
    """Fills the parts of `Outcomes`, and returns the number of ways."""
    count, links, ways = levels.shape[1], capacities.shape[1], 0
    after, starts[0] = LEVELS + count + links, 0
    for row in range(len(levels)):
        for i in range(count):
            work[LEVELS + i] = levels[row, i]
        for i in range(links):
            work[LEVELS + count + i] = capacities[row, i]
        for action in range(actions):
            case, reward, has_more = row * actions + action, 0.0, True
            work[ACTION] = first + action
            chance.start(luck, _FOLLOWING_KEY, True)
            while has_more:
                if ways == len(probabilities):
                    return _NO_ROOM
                if ways - starts[case] == _MAX_WAYS:
                    return _TOO_MANY_WAYS
                if not call(play, work, luck):
                    return _FAILED
                probabilities[ways] = luck[chance.PROBABILITY]
                reward += luck[chance.PROBABILITY] * work[after + count]
                for i in range(count):
                    ends[ways, i] = work[after + i]
                ways, has_more = ways + 1, chance.next_way(luck)
            rewards[case], starts[case + 1] = reward, ways
    return ways


def player_of(system: SystemModel) -> Player:
    """For the functions as they are now, once trial plays have shown no fault.

    It is the same object until their snapshot changes. Only of compiled ones does that show every change.
    """
    return _tried(system, user_code.snapshot(system.slot, system.arrivals))


def warn_if_slow(*models: object) -> None:
    """For a function that users call."""
    for model in models:
        if isinstance(model, SystemModel) and (reason := player_of(model).why_slow):
            text = f"{model.name!r} is played in Python, which is far slower, as Numba {reason}"
            warnings.warn(text, stacklevel=3)


@functools.lru_cache(32)
def _tried(system: SystemModel, snapshot: Hashable) -> Player:
    slow = Player(system)
    plays = random_walk(slow, np.random.default_rng(0), _TRIAL_SLOTS)
    slow.check(plays)
    pointer = native.compiled(system, snapshot)
    if isinstance(pointer, user_code.Uncompilable):
        return Player(system, why_slow=f"cannot compile it. It takes numbers, tuples and math.\n  {pointer}")
    fast = Player(system, pointer)
    try:
        fast.check(plays)
    except InputError as error:
        return Player(system, why_slow=f"changes its result: {error}")
    return fast


def random_walk(player: Player, rng: np.random.Generator, slots: int) -> Plays:
    """A few runs of random actions from the start."""
    levels, steps = np.zeros((len(player.system.levels), _WALKERS)), []
    links, _, keys = SystemFades(player.system, rng, _WALKERS).draw(slots)
    for at in range(slots):
        steps.append(Plays(levels, links[at], keys[at], rng.integers(player.actions, size=_WALKERS)))
        levels = player.played(steps[-1])[player.entries - len(levels) :]
    return Plays(*map(np.hstack, zip(*steps, strict=True)))
