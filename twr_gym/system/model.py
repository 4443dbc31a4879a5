"""The settings of a system model."""

import inspect
import os
import pickle
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from gymnasium import spaces

from .. import checks
from ..actions import MAX_ACTIONS, Parts, as_levels
from ..channels.factory import checked_channel
from ..channels.fading import Fading
from ..checks import InputError
from ..compiler.reach import snapshot
from ..compiler.user_code import in_python
from ..interface import Model, levels_of, limits_of
from ..link_settings import checked_rising
from ..scenario import SNR_RANGE_DB
from .batch import Systems
from .fades import SystemFades
from .player import SystemPlayer, player_of

_MAX_LINKS = _MAX_NAMES = 64
_MAX_WHOLE = 2**24  # a float32 observation holds every whole number up to here
# Gymnasium, SB3 and `Regret` put these into `info`.
_TAKEN = ("episode", "final_info", "final_obs", "regret", "terminal_observation", "TimeLimit.truncated")
# By process and pickle. A system that comes again is the same object, and is not compiled and solved anew.
_PICKLED = WeakValueDictionary[tuple[int, bytes], "SystemModel"]()


class SystemSpace(spaces.Box):
    """A system's raw observations. SB3 stores a model's space, and so the class tells what it trained on."""


@dataclass(frozen=True, eq=False)
class SystemModel(Model):
    """A model of your own, from one slot in plain Python. It has an env, an optimum and scores.

    The observation is the seen capacities and then the visible levels, in float32. All levels start at 0.

    Args:
        slot: `slot(levels, capacities, action, chance)` returns `(levels, reward)`, or with `figures`
            `(levels, reward, figures)`. Levels, capacities and figures are tuples of numbers. Its only luck
            is `chance.bernoulli(p)`, `chance.poisson(mean)` and `chance.choice(probabilities)`, and its only
            state is the levels.
        actions: Their count, or their names, and the slot gets an index. Or a dict of an action's parts,
            written as `levels` is, and the slot gets a tuple.
        levels: For each name, a number (any value from 0 to it) or a `range(n)` (whole values).
        snr_db: The mean SNR of each link, -20 to 60 dB. A link's capacity is log2(1 + SNR) in bit/s/Hz.
            It may be empty.
        channel: The fading, as in a `Scenario`. By default Rayleigh, with independent slots.
        csi_delay: The age in slots of the capacities that the agent sees. The slot gets the true ones.
        thresholds: Rising capacities. The slot gets each capacity rounded down to one of these, or to 0, and
            the agent sees it unrounded. With whole levels and independent slots the optimum is then exact.
        arrivals: `arrivals(levels, chance)` returns `(levels, reward)`, after each slot. All agents meet the
            same luck there.
        figures: The names of further numbers that the slot returns. They go into `info` and the tables.
        constraints: For figures and levels by name, the most that the long-run mean may be, or a pair
            `(least, most)` with None for no limit.
        hidden: The names of the levels that the observation leaves out.
        seen_links: The links that the observation holds, by their places in `snr_db`. By default all.
        name: For tables. By default it is that of the slot function.

    Raises:
        ValueError: If an argument is out of its range. The functions are checked as they are played.

    Example:
        >>> import twr_agents, twr_gym
        >>> def slot(levels, capacities, action, chance):
        ...     (held,), (up, down) = levels, capacities
        ...     if action == 0 and up >= 2 and held == 0:
        ...         return (1,), 0
        ...     if action == 1 and down >= 2 and held == 1:
        ...         return (0,), 1
        ...     return (held,), 0
        >>> relay = twr_gym.SystemModel(slot, 2, {"held": range(2)}, snr_db=[10, 10], thresholds=[2])
        >>> round(twr_agents.theory.solve_optimal(relay).value, 4)  # half of P(C ≥ 2)
        0.3704
    """

    slot: Callable[..., Any]
    actions: Any
    levels: Mapping[str, Any]
    snr_db: Any
    _: KW_ONLY
    channel: Any = None
    csi_delay: int = 0
    thresholds: Any = None
    arrivals: Callable[..., Any] | None = None
    figures: Any = ()
    constraints: Any = None
    hidden: Any = ()
    seen_links: Any = None
    name: str | None = None

    env_id, keyword, changeable = "SystemModel-v0", "system", ("snr_db", "channel", "csi_delay")
    space_class = SystemSpace

    def __post_init__(self) -> None:
        _check_function("slot", self.slot, "levels, capacities, action, chance")
        if self.arrivals is not None:
            _check_function("arrivals", self.arrivals, "levels, chance")
        if not isinstance(self.name, str | None):
            raise InputError(f"name must be a text, got {self.name!r:.80}")
        levels = _checked_sizes("level", self.levels)
        figures = _checked_figures(self.figures, levels)
        thresholds, snr_db = self.thresholds, _checked_snrs(self.snr_db)
        clean = {
            "slot": in_python(self.slot),
            "arrivals": in_python(self.arrivals),
            "actions": _checked_actions(self.actions),
            "levels": levels,
            "snr_db": snr_db,
            "channel": checked_channel(self.channel),
            "csi_delay": checks.integer("csi_delay", self.csi_delay, 0, 1000),
            "thresholds": None if thresholds is None else checked_rising("threshold", thresholds),
            "figures": figures,
            "constraints": _checked_constraints(self.constraints, [*figures, *levels]),
            "hidden": _checked_hidden(self.hidden, levels),
            "seen_links": _checked_seen_links(self.seen_links, len(snr_db)),
            "name": self.name or function_name(self.slot),
        }
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        if not snr_db and (self.channel_model != Fading() or self.csi_delay or self.thresholds):
            raise InputError("channel, csi_delay and thresholds are settings of links, and snr_db lists none")
        if not self.observation_size:
            raise InputError(
                "an agent would see nothing, as there is no seen link and no level that is not hidden. Give "
                "it feedback, such as an ACK, as a level"
            )

    def _identity(self) -> tuple[object, ...]:
        """Objects of the user's count by identity, as they need not be hashable."""
        channel = self.channel if self.channel_model.is_formula else id(self.channel)
        own = {"slot": id(self.slot), "arrivals": id(self.arrivals), "channel": channel}
        values = (vars(self) | own).values()
        return tuple(tuple(each.items()) if isinstance(each, dict) else each for each in values)

    def __eq__(self, other: object) -> bool:
        return self._identity() == other._identity() if isinstance(other, SystemModel) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._identity())

    def __deepcopy__(self, memo: object) -> "SystemModel":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker process gets the functions with the values that they read now."""
        from ..compiler import by_value

        pickled = by_value.dumps(vars(self))
        _PICKLED[os.getpid(), pickled] = self
        return _unpickled, (pickled,)

    @property
    def mean_snr(self) -> np.ndarray:
        """The linear mean SNR of each link."""
        return 10 ** (np.array(self.snr_db) / 10)

    def fades(self, rng: np.random.Generator, num_envs: int) -> SystemFades:
        return SystemFades(self, rng, num_envs)

    def batch(self, num_envs: int) -> Systems:
        return Systems(self, num_envs)

    def player(self) -> SystemPlayer:
        return player_of(self)

    def snapshot(self) -> tuple[Any, ...]:
        return snapshot(self.slot, self.arrivals)

    def describe(self) -> str:
        """One line such as "10/10 dB, 4 actions, q0 up to 10, q2 up to 10"."""
        links, fading = self.channel_model.describe("/".join(f"{snr:g}" for snr in self.snr_db) + " dB")
        sizes: dict[float, list[str]] = {}
        for level in levels_of(self):
            sizes.setdefault(level.top, []).append(level.name)
        allowed = self.allowed_actions()
        actions = f"actions of {' and '.join(self.actions)}" if allowed.parts else f"{allowed.size} actions"
        parts = [links, *fading, actions] if self.links else [actions]
        parts += [f"{'/'.join(names)} up to {top:g}" for top, names in sizes.items()]
        unseen = [f"C{link}" for link in range(self.links) if link not in self.visible_links]
        parts += [f"{'/'.join([*unseen, *self.hidden])} hidden"] if self.has_hidden_state else []
        parts += [f"CSI delay {self.csi_delay}"] if self.csi_delay else []
        parts += [
            f"mean {name} {'≤' if sign > 0 else '≥'} {bound:g}" for name, sign, bound, _ in limits_of(self)
        ]
        return ", ".join(parts)

    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON values. The functions are named, and not stored."""
        limits = {
            name: most if least is None else [least, most] for name, (least, most) in self.constraints.items()
        }
        seen_links = None if self.seen_links is None else list(self.seen_links)
        optional = {
            "constraints": limits or None,
            "hidden": list(self.hidden) or None,
            "seen_links": seen_links,
        }
        return {
            "system": self.name,
            "slot": function_name(self.slot),
            "arrivals": None if self.arrivals is None else function_name(self.arrivals),
            "actions": self.allowed_actions().stored(),
            "levels": [level._asdict() for level in levels_of(self)],
            "snr_db": list(self.snr_db),
            "channel": self.channel_model.to_dict(),
            "csi_delay": self.csi_delay,
            "thresholds": self.thresholds and list(self.thresholds),
            "figure_names": list(self.figures),
        } | {key: value for key, value in optional.items() if value is not None}


def _unpickled(pickled: bytes) -> SystemModel:
    key = os.getpid(), pickled
    return _PICKLED.get(key) or _PICKLED.setdefault(key, SystemModel(**pickle.loads(pickled)))


def function_name(function: object) -> str:
    if isinstance(function, partial):
        return function_name(function.func)
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def _check_function(name: str, function: Any, arguments: str) -> None:
    try:
        inspect.signature(function).bind(*arguments.split())
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a function of ({arguments}), got {function!r:.80}") from None


def _checked_names(what: str, names: Any, most: int) -> tuple[str, ...]:
    if not checks.is_sequence(names) or not all(isinstance(name, str) and name for name in names):
        raise InputError(f"{what} must be a list of names, got {names!r:.80}")
    if len(set(names)) < len(names) or len(names) > most:
        raise InputError(f"{what} must be at most {most:,} names, with no repeats, got {names!r:.80}")
    return tuple(map(str, names))


def _checked_actions(actions: Any) -> Any:
    if isinstance(actions, Mapping):
        parts = _checked_sizes("action", actions)
        if not parts or Parts(as_levels(parts)).count(2) > MAX_ACTIONS:
            raise InputError(
                f"the parts of an action must have 1 to {MAX_ACTIONS:,} combinations, where a number counts "
                f"as three values, got {actions!r:.80}"
            )
        return parts
    if checks.is_sequence(actions) and len(actions):
        return _checked_names("actions", actions, MAX_ACTIONS)
    return checks.integer("actions, unless it lists their names,", actions, 1, MAX_ACTIONS)


def _checked_sizes(noun: str, levels: Any) -> dict[str, float | range]:
    if not isinstance(levels, Mapping):
        raise InputError(f"levels must be a dict such as {{'q': 10.0, 'age': range(5)}}, got {levels!r:.80}")
    clean: dict[str, float | range] = {}
    for name in _checked_names(f"the keys of {noun}s", list(levels), _MAX_NAMES):
        size = levels[name]
        if not isinstance(size, range):
            clean[name] = checks.number(f"the {noun} {name!r}, unless it is a range(n),", size, 1e-9, 1e12)
        elif size.start or size.step != 1 or not 2 <= size.stop <= _MAX_WHOLE:
            raise InputError(
                f"the {noun} {name!r} must be range(n) with n from 2 to {_MAX_WHOLE:,}, got {size}"
            )
        else:
            clean[name] = size
    return clean


def _checked_snrs(snr_db: Any) -> tuple[float, ...]:
    if not checks.is_sequence(snr_db) or len(snr_db) > _MAX_LINKS:
        raise InputError(
            f"snr_db must list the mean SNRs of up to {_MAX_LINKS} links, such as [10, 5], got {snr_db!r:.80}"
        )
    return tuple(checks.number("each of snr_db", snr, *SNR_RANGE_DB, " dB") for snr in snr_db)


def _checked_hidden(hidden: Any, levels: Mapping[str, Any]) -> tuple[str, ...]:
    names = _checked_names("hidden", hidden, _MAX_NAMES)
    for name in names:
        checks.one_of("level in hidden", name, levels)
    return tuple(name for name in levels if name in names)


def _checked_seen_links(seen_links: Any, count: int) -> tuple[int, ...] | None:
    if seen_links is None:
        return None
    if checks.is_sequence(seen_links) and len(seen_links) <= count:
        links = tuple(checks.integer("each of seen_links", link, 0, count - 1) for link in seen_links)
        if len(set(links)) == len(links):
            return links
    raise InputError(
        f"seen_links must list some of the {count} places in snr_db, such as [0] or [], with no repeats, "
        f"got {seen_links!r:.80}"
    )


def _checked_figures(figures: Any, levels: Mapping[str, Any]) -> tuple[str, ...]:
    names = _checked_names("figures", figures, _MAX_NAMES)
    for name in names:
        if name in levels or name in _TAKEN or name.startswith("_"):
            raise InputError(
                f"the figure {name!r} needs another name: not a level's, not one that starts with _, and "
                f"none of {', '.join(_TAKEN)}"
            )
    return names


def _checked_constraints(constraints: Any, names: list[str]) -> dict[str, tuple[float | None, float | None]]:
    if not isinstance(constraints, Mapping | None):
        raise InputError(f"constraints must be a dict such as {{'power': 1.0}}, got {constraints!r:.80}")
    clean = {}
    for name, given in (constraints or {}).items():
        checks.one_of("figure or level in constraints", name, names)
        pair: list[Any] = list(given) if checks.is_sequence(given) else [None, given]
        bounds = [
            None if each is None else checks.number(f"a limit of {name!r}", each, -1e15, 1e15)
            for each in pair
        ]
        if len(bounds) != 2 or bounds == [None, None] or (None not in bounds and pair[0] > pair[1]):
            raise InputError(
                f"the constraint on {name!r} must be the most that its mean may be, or (least, most) with "
                f"None for one of them, got {given!r:.80}"
            )
        clean[name] = bounds[0], bounds[1]
    return clean
