"""How long, and on which fades, an agent is measured."""

import math
from dataclasses import dataclass

from twr_gym import Scenario, checks

from .._scenarios import mean_capacities, stream_seed

MAX_SLOTS = 10**8
MAX_REPLICAS = 10**4
MAX_TOTAL_SLOTS = 10**10
# Unlimited buffers fill like a random walk, so shorter runs understate the policies that use them.
LONG_HORIZON = 100_000
_MAX_WARMUP = 20_000


@dataclass(frozen=True)
class Protocol:
    """`replicas` independent runs from empty buffers, each of `warmup` discarded and `slots` scored slots."""

    replicas: int
    slots: int
    warmup: int
    seed: int
    purpose: str = "test"

    def __post_init__(self) -> None:
        for name, low, high in (("replicas", 2, MAX_REPLICAS), ("slots", 1, MAX_SLOTS)):
            object.__setattr__(self, name, checks.integer(name, getattr(self, name), low, high))
        checks.integer("replicas × slots", self.replicas * self.slots, 1, MAX_TOTAL_SLOTS)
        stream_seed(self.purpose, self.seed)
        object.__setattr__(self, "seed", int(self.seed))

    @property
    def settled(self) -> bool:
        """Whether the warm-up was long enough for the buffers to reach their steady state."""
        return 0 < self.warmup < _MAX_WARMUP

    @classmethod
    def for_test(
        cls, scenario: Scenario, slots: int | None = None, replicas: int | None = None, seed: int = 0
    ) -> "Protocol":
        """The default: 256 × 4,000 slots if the buffers settle, otherwise 16 × 100,000."""
        warmup = settling_slots(scenario)
        default_replicas, default_slots = 256, max(4000, warmup)
        if warmup >= _MAX_WARMUP:
            default_replicas, default_slots = 16, LONG_HORIZON
            warmup = 0 if scenario.buffer_size is None else _MAX_WARMUP
        if (loop := scenario.channel_model.loop()) is not None:
            default_slots = max(default_slots, math.ceil(loop.shape[1] / default_replicas))
        return cls(
            default_replicas if replicas is None else replicas,
            default_slots if slots is None else slots,
            warmup,
            seed,
        )

    @classmethod
    def for_validation(cls, scenario: Scenario) -> "Protocol":
        return cls(256, 500, min(settling_slots(scenario), 300), 0, "validation")


def settling_slots(scenario: Scenario) -> int:
    """Several times the slots that the buffers, and the channel, need to forget their start."""
    if scenario.buffer_size is None:
        return MAX_SLOTS
    weak, strong = mean_capacities(scenario)
    walk_across = 2 * (scenario.buffer_size / strong) ** 2
    fill_slowly = 4 * scenario.buffer_size / weak
    if traffic := scenario.traffic:
        fill_slowly = max(
            fill_slowly, 4 * traffic.queue / max(traffic.load), 2 * (traffic.queue / strong) ** 2
        )
    forget = min(20 * scenario.channel_model.memory_slots, _MAX_WARMUP)
    return 100 * math.ceil(max(walk_across, fill_slowly, forget, 200) / 100)
