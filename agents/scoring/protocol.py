"""How long, and on which fades, an agent is measured."""

import math
from dataclasses import dataclass, replace

from twr_gym import checks
from twr_gym.channels.base import HeldOut
from twr_gym.interface import Model

from ..families import family_of
from ..scenarios.effort import is_quick
from ..scenarios.lookup import scored_part
from ..scenarios.seeds import Validation, stream_seed

MAX_SLOTS = 10**8
MAX_REPLICAS = 10**4
MAX_TOTAL_SLOTS = 10**10
# Unlimited buffers fill like a random walk, so shorter runs understate the policies that use them.
LONG_HORIZON = 100_000
MAX_WARMUP = 20_000
SETTLES_SOON = 2500  # slots that the usual runs of training and validation can spare
# If a trace is long enough, its blocks have at least this many rows, and this many times its correlation
# time.
_BLOCK_ROWS, _BLOCK_CORRELATION_TIMES = 50, 5
_MIN_BLOCKS, _MAX_BLOCKS = 4, 16
_SLOW_SHARE = 16  # a slot in Python, or with many ways, is scored on one in so many of the usual slots


@dataclass(frozen=True)
class Protocol:
    """`replicas` independent runs from empty buffers, each of `warmup` discarded and `slots` scored slots.

    Each of the `blocks` equal parts of a run gives one score. With `exact` no run is played, and a replica
    has so many samples of the channel for each state in place of `slots`.
    """

    replicas: int
    slots: int
    warmup: int
    seed: int
    purpose: str = "test"
    blocks: int = 1
    exact: bool = False

    def __post_init__(self) -> None:
        fewest = 2 if self.blocks == 1 else 1
        object.__setattr__(self, "replicas", checks.integer("replicas", self.replicas, fewest, MAX_REPLICAS))
        object.__setattr__(self, "slots", checks.integer("slots", self.slots, 1, MAX_SLOTS))
        checks.integer("replicas × slots", self.replicas * self.slots, 1, MAX_TOTAL_SLOTS)
        stream_seed(self.purpose, self.seed)
        object.__setattr__(self, "seed", int(self.seed))

    @property
    def is_one_pass(self) -> bool:
        """Whether it plays the held-out rows of a trace."""
        return self.replicas == 1

    def widening(self, held_out: HeldOut | None) -> float:
        """Of the intervals on a trace whose blocks are too short to be independent, and else 1."""
        needed = self.blocks * _BLOCK_CORRELATION_TIMES * held_out.correlation_time if held_out else 0.0
        return math.sqrt(max(needed / self.slots, 1.0))

    @property
    def settled(self) -> bool:
        """Whether the warm-up was long enough for the buffers to reach their steady state."""
        return 0 < self.warmup < MAX_WARMUP

    @property
    def warm_up_allowance(self) -> float:
        """The most that bits stored during the warm-up may add to a score, as a share of it.

        Only settled buffers end emptier than they began by mere chance, and a trace's bound is exact.
        """
        return 0.005 if self.settled and not self.is_one_pass else 0.0

    @classmethod
    def for_test(
        cls, scenario: Model, slots: int | None = None, replicas: int | None = None, seed: int = 0
    ) -> "Protocol":
        """The default: 256 × 4,000 slots if the buffers settle, otherwise 16 × 100,000."""
        warmup = settling_slots(scored_part(scenario))
        default_replicas, default_slots = 256, max(4000, warmup)
        if warmup >= MAX_WARMUP:
            default_replicas, default_slots = 16, LONG_HORIZON
            warmup = 0 if _is_unlimited(scenario) else MAX_WARMUP
        elif scenario.channel_model.is_predictable:  # its agents and its bound cost far more per slot
            default_replicas = default_replicas * 4000 // default_slots
        if not is_quick(scenario):
            default_replicas = max(default_replicas * 4000 // default_slots // _SLOW_SHARE, 2)
        replicas = default_replicas if replicas is None else replicas
        protocol = cls(replicas, default_slots if slots is None else slots, warmup, seed)
        held_out = scenario.channel_model.held_out()
        return protocol if held_out is None else protocol._in_one_pass(held_out)

    def _in_one_pass(self, held_out: HeldOut) -> "Protocol":
        """An agent could memorise a row that came twice, even to another replica. So there is one run."""
        rows = min(held_out.rows, max(self.replicas * self.slots, _MIN_BLOCKS), MAX_SLOTS)
        blocks = int(rows / max(_BLOCK_ROWS, _BLOCK_CORRELATION_TIMES * held_out.correlation_time))
        blocks = min(max(blocks, _MIN_BLOCKS), _MAX_BLOCKS)
        warmup = min(self.warmup, held_out.earlier)
        return replace(self, replicas=1, slots=rows - rows % blocks, warmup=warmup, blocks=blocks)

    @classmethod
    def for_analysis(cls, stream: int, replicas: int, slots: int, warmup: int = 0) -> "Protocol":
        """On the fades of a `Stream`."""
        return cls(replicas, slots, warmup, stream, "analysis")

    @classmethod
    def for_tuning(cls, scenario: Model, slots: int) -> "Protocol":
        """About `slots` validation slots in all, in runs as like those of the test as that allows."""
        settling = settling_slots(scenario)
        length = min(slots // 4, max(4000, settling) if settling < MAX_WARMUP else LONG_HORIZON)
        warmup = 0 if _is_unlimited(scenario) else min(settling, length // 4)
        return cls(slots // length, length, warmup, Validation.TUNING, "validation")

    @classmethod
    def for_validation(cls, scenario: Model) -> "Protocol":
        """Always as many slots, in fewer and longer runs where the buffers settle slowly."""
        settling = settling_slots(scenario)
        longer = min(math.ceil(settling / SETTLES_SOON), 16)
        return cls(
            256 // longer, 500 * longer, min(settling, 300 * longer), Validation.CHECKPOINTS, "validation"
        )


def settling_slots(scenario: Model) -> int:
    """Several times the slots that the buffers, and the channel, need to forget their start."""
    forget = min(20 * scenario.channel_model.fading_time_constant, MAX_WARMUP)
    return 100 * math.ceil(max(filling_slots(scenario), forget, 200) / 100)


def filling_slots(scenario: Model) -> float:
    """The buffers' part of that. The channel starts in its steady state, however slow it is."""
    return (
        MAX_SLOTS if _is_unlimited(scenario) else min(family_of(scenario).filling_slots(scenario), MAX_SLOTS)
    )


def _is_unlimited(scenario: Model) -> bool:
    return math.inf in scenario.levels.values()
