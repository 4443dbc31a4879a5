"""What a `Scenario` and a `SystemModel` both are. Shared code asks for this, and never for the class."""

import copy
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np
from gymnasium import spaces

from .actions import Actions, Level, Parts, as_levels
from .channels.base import MAX_CAPACITY, ChannelModel
from .channels.factory import as_model
from .checks import InputError
from .links import Fades, LinkSource

IDLE = -1  # no agent may choose it; a vector env spends a step so on a reset
UNLIMITED = 1e30  # Gymnasium warns about an infinite bound
REWARD = 0  # the first row of a ledger


class Limit(NamedTuple):
    """One side of a constraint: `sign` is 1 for the most and -1 for the least. A ledger has it at `entry`."""

    name: str
    sign: int
    bound: float
    entry: int

    def excess(self, values: Any) -> Any:
        return self.sign * (values - self.bound)


class Unsolvable(InputError):
    """A solve has shown that the model has no optimum which we can give."""


class TooManyWays(Unsolvable):
    """The luck of a play cannot be followed, only drawn."""


class Outcomes(NamedTuple):
    """For each case its mean reward, and the ways from `starts[case]` on: their probabilities and levels.

    A slot's `figures` have a row of means for each case.
    """

    rewards: np.ndarray
    starts: np.ndarray
    probabilities: np.ndarray
    levels: np.ndarray
    figures: np.ndarray = np.empty((0, 0))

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


class Batch(ABC):
    """Copies of one model, as a vector env and a scoring run play them. They start with all levels at 0.

    A ledger has `entries` rows, and the first is the reward. `info_rows` names those that go into `info`, of
    which the `flags` are bools. Any `level_rows` hold the levels after the slot.
    """

    actions: Actions
    entries: int
    info_rows: dict[str, int]
    flags: tuple[int, ...] = ()
    level_rows: Sequence[int] = ()

    @property
    @abstractmethod
    def levels(self) -> np.ndarray:
        """(levels, envs). What is written to it holds."""

    @abstractmethod
    def follow(self, model: Any) -> None:
        """From the next slot on, play these settings, and what the slot reads by then. The spaces stay."""

    @abstractmethod
    def advance(self, fades: Fades, at: int, actions: np.ndarray, ledger: np.ndarray) -> None:
        """Play slot `at`. A copy whose action is `IDLE` stays as it is."""

    @abstractmethod
    def observe(self, fades: Fades, at: int) -> np.ndarray:
        """A new float32 array, with a row for each copy."""

    def masks(self, fades: Fades, at: int) -> np.ndarray:
        return np.ones((self.levels.shape[1], self.actions.size), dtype=bool)


class Player(ABC):
    """Plays a model's slot from any states, with every way that its luck can fall.

    After the `outcomes` of the slot, each of the `arrivals` takes the levels on in turn. `acting` jumps at
    the `steps` of a capacity, and is constant between them, if there are any. A player that is not compiled
    says `why_slow`. Only for a compiled one does the `snapshot` show every change in what the slot reads.
    """

    model: "Model"
    choices: np.ndarray  # the actions that `outcomes` plays
    arrivals: Sequence[Callable[..., Outcomes]]
    steps: np.ndarray
    why_slow, has_compiled = "", True  # asking for the first compiles
    snapshot: Hashable = None

    @property
    def is_compiled(self) -> bool:
        return not self.why_slow

    @abstractmethod
    def acting(self, true: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """The capacities that the slot gets."""

    @abstractmethod
    def outcomes(self, levels: np.ndarray, capacities: np.ndarray, draws: int = 0) -> Outcomes:
        """A case is a row of both, with an action. The actions count fastest.

        With `draws`, a slot with luck has so many drawn ways in place of all.
        """

    def distinct_outcomes(
        self, levels: np.ndarray, values: Sequence[list[float]]
    ) -> tuple[Outcomes, list[bytes]]:
        """A case is a row with an action, and one of the `values` for each link that this action reads.

        Each row's key has a byte for each of its cases and each link: 0 if that was not read, and else 1 more
        than the place of its value. The actions count slowest.
        """
        raise NotImplementedError

    def choosing(self, steps: int) -> Self:
        """With so many even steps in each real part of an action."""
        player = copy.copy(self)
        player.choices = self.model.allowed_actions().choices(np.linspace(0, 1, steps + 1))
        return player

    def spot_check(self, levels: np.ndarray, capacities: np.ndarray) -> None:  # noqa: B027
        """Refuse a slot that does not give one result from these rows."""


class Model(ABC):
    """A frozen dataclass of settings. It gives its `levels`, `actions` and `figures` as a system's user does.

    Its envs are registered as `env_id`, and hold it as `keyword`. A reset may change what is `changeable`.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]
    levels: Mapping[str, Any]
    actions: Any
    figures: tuple[str, ...]
    constraints: Mapping[str, tuple[float | None, float | None]]
    channel: Any
    csi_delay: int
    name: str | None
    hidden: tuple[str, ...] = ()
    seen_links: tuple[int, ...] | None = None
    env_id: ClassVar[str]
    keyword: ClassVar[str]
    changeable: ClassVar[tuple[str, ...]]
    space_class: ClassVar[type[spaces.Box]] = spaces.Box

    @abstractmethod
    def fades(self, rng: np.random.Generator, num_envs: int) -> LinkSource: ...

    @abstractmethod
    def batch(self, num_envs: int) -> Batch: ...

    @abstractmethod
    def player(self) -> Player: ...

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...

    @property
    @abstractmethod
    def mean_snr(self) -> np.ndarray: ...

    def outcomes(self, levels: np.ndarray, capacities: np.ndarray) -> Outcomes:
        return self.player().outcomes(levels, capacities)

    def observation_space(self) -> spaces.Box:
        high = np.full(self.observation_size, MAX_CAPACITY, dtype=np.float32)
        high[self.level_columns] = [min(levels_of(self)[i].top, UNLIMITED) for i in self.visible_levels]
        return self.space_class(0.0, high, dtype=np.float32)

    def allowed_actions(self) -> Actions:
        if isinstance(self.actions, Mapping):
            return Parts(as_levels(self.actions))
        return (
            Actions(self.actions)
            if isinstance(self.actions, int)
            else Actions(len(self.actions), self.actions)
        )

    def env_arguments(self) -> dict[str, Any]:
        return {self.keyword: self}

    def snapshot(self) -> Hashable:
        """Of what the slot reads beside the settings."""
        return None

    @property
    def is_built_in(self) -> bool:
        """Whether no code of the user's takes part in its slot."""
        return False

    @property
    def links(self) -> int:
        return len(self.mean_snr)

    @property
    def visible_links(self) -> list[int]:
        return list(range(self.links) if self.seen_links is None else self.seen_links)

    @property
    def visible_levels(self) -> list[int]:
        return [index for index, name in enumerate(self.levels) if name not in self.hidden]

    @property
    def observation_size(self) -> int:
        return len(self.visible_links) + len(self.visible_levels)

    @property
    def has_hidden_state(self) -> bool:
        return self.observation_size < self.links + len(self.levels)

    @property
    def link_columns(self) -> list[int]:
        """Where an observation has the visible links. The visible levels fill the other columns."""
        return list(range(len(self.visible_links)))

    @property
    def level_columns(self) -> list[int]:
        links = self.link_columns
        return [column for column in range(self.observation_size) if column not in links]

    @property
    def channel_model(self) -> ChannelModel:
        """The channel, in the form that describes itself and gives its distribution."""
        return as_model(self.channel)

    def differences(self, other: "Model") -> list[str]:
        """The names of the settings in which `other` differs."""
        return [name for name, value in vars(self).items() if not _are_equal(value, getattr(other, name))]


AnyModel = TypeVar("AnyModel", bound=Model)


def levels_of(model: Model) -> tuple[Level, ...]:
    return as_levels(model.levels)


def limits_of(model: Model) -> list[Limit]:
    entries = [*model.figures, *model.levels] if model.constraints else []
    return [
        Limit(name, sign, bound, REWARD + 1 + entries.index(name))
        for name, bounds in model.constraints.items()
        for sign, bound in zip((-1, 1), bounds, strict=True)
        if bound is not None
    ]


def warn_if_slow(*models: Model) -> None:
    """For a function that users call."""
    for model in models:
        if reason := model.player().why_slow:
            text = f"{model.name!r} is played in Python, which is far slower, as Numba {reason}"
            warnings.warn(text, stacklevel=3)


def _are_equal(value: object, other: object) -> bool:
    try:
        return value is other or bool(value == other)
    except (ValueError, RuntimeError):  # a user's channel whose == meets arrays or tensors
        return False
