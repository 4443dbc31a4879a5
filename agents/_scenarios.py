"""Find and split scenarios, sample their channels, and keep the seeds of each purpose apart."""

import functools
import threading
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import gymnasium as gym
import numpy as np

from twr_gym import Scenario, TwoWayRelayEnv, checks
from twr_gym.channels.law import Law, SampledLaw
from twr_gym.model import slot
from twr_gym.model.fades import FadeSource, usable_rates
from twr_gym.registry import SETTINGS

MAX_SEED = 2**32 - 1
_PURPOSES = ("training", "validation", "test", "law")
_REMEMBERED = 12
_T = TypeVar("_T")


def as_scenario(source: object) -> Scenario:
    """The scenario of a `Scenario`, a registered id, or any single, vector or SB3 environment."""
    if isinstance(source, Scenario):
        return source
    if isinstance(source, str):
        return (
            Scenario.from_dict(SETTINGS[source]) if source in SETTINGS else as_scenario(_registered(source))
        )
    env = getattr(source, "unwrapped", source)
    if isinstance(env, TwoWayRelayEnv) and type(env).step is not TwoWayRelayEnv.step:
        warnings.warn(
            f"only the settings of {type(env).__name__} are used, and not its own step()", stacklevel=3
        )
    if hasattr(env, "scenario"):
        return as_scenario(env.scenario)
    if hasattr(env, "get_attr"):
        return as_scenario(env.get_attr("scenario")[0])
    raise ValueError(f"expected a Scenario, an environment id or a twr-gym environment, got {source!r:.80}")


def _registered(env_id: str) -> object:
    """An id as `gym.make` takes it: a user's own, or one with its module in front."""
    try:
        return gym.make(env_id)
    except (gym.error.Error, ModuleNotFoundError):
        raise ValueError(
            f"unknown environment id {env_id!r}; choose from {', '.join(SETTINGS)}, "
            "or one that you registered"
        ) from None


def remembered(compute: Callable[[Scenario], _T]) -> Callable[[Scenario], _T]:
    """Keep the last few results. A second thread that wants the same one waits for the first."""
    cached = functools.lru_cache(_REMEMBERED)(compute)
    lock_for = functools.lru_cache(_REMEMBERED)(lambda scenario: threading.Lock())

    @functools.wraps(compute)
    def recall(scenario: Scenario) -> _T:
        # A user's channel object may be unhashable, or may change between calls.
        if not scenario.channel_model.is_formula:
            return compute(scenario)
        with lock_for(scenario):
            return cached(scenario)

    return recall


def stream_seed(purpose: str, seed: int) -> int:
    """An environment seed for one purpose; no choice of `seed` makes two purposes share fades."""
    return (_PURPOSES.index(purpose) + 1) << 64 | checks.integer("seed", seed, 0, MAX_SEED)


def sample_capacities(scenario: Scenario, slots: int = 16, num_envs: int = 1024) -> np.ndarray:
    """Capacities (slots, links, envs) from a fixed stream that no agent is trained or scored on."""
    return FadeSource(scenario, np.random.default_rng(stream_seed("law", 0)), num_envs).capacities(slots)


def sample_usable(scenario: Scenario, slots: int = 16, num_envs: int = 1024, seed: int = 0) -> np.ndarray:
    """As `sample_capacities`, but what the links act with: under a rate table, the rates that get through."""
    source = FadeSource(scenario, np.random.default_rng(stream_seed("law", seed)), num_envs)
    return source.draw(slots).true[:, : scenario.links]


def capacity_law(scenario: Scenario) -> Law:
    return scenario.channel_model.law(
        scenario.mean_snr, lambda: np.hstack(list(sample_capacities(scenario, 64, 4096)))
    )


@remembered
def channel_law(scenario: Scenario) -> Law:
    """The law of what the links act with. No action moves it, as the rate follows from the seen capacity."""
    if not scenario.rates:
        return capacity_law(scenario)
    if scenario.csi_delay:
        return SampledLaw(np.hstack(list(sample_usable(scenario, 64, 16_384))))
    rules = slot.rules_of(scenario)
    nodes, probability = capacity_law(scenario).cells([slot.rate_steps(rules)] * scenario.links)
    points = np.array(np.meshgrid(*nodes, indexing="ij")).reshape(scenario.links, -1)[
        :, probability.ravel() > 0
    ]
    return SampledLaw(usable_rates(rules, points, points), probability[probability > 0])


def mean_capacities(scenario: Scenario) -> list[float]:
    """Sampled means of what links 0 and 2 act with, the weaker link's first."""
    means = sample_usable(scenario)[:, :2].mean(axis=(0, 2))
    return sorted(np.maximum(means, 1e-6).tolist())


def typical_capacity(scenario: Scenario) -> float:
    """The mean capacity of the stronger relay link: the natural unit for buffer levels."""
    return mean_capacities(scenario)[1]


def training_part(scenario: Scenario) -> Scenario:
    """The scenario to fit on. It differs from the scored one only for a trace."""
    return replace(scenario, channel=scenario.channel_model.split()[0])


def scored_part(scenario: Scenario) -> Scenario:
    return replace(scenario, channel=scenario.channel_model.split()[1])
