"""Find, describe and split scenarios, and keep the seeds of each purpose apart."""

from dataclasses import replace
from typing import Any

import numpy as np

from twr_gym import Scenario, TraceChannel, _checks
from twr_gym._fades import FadeSource
from twr_gym._registry import SETTINGS
from twr_gym.channels import Fading

MAX_SEED = 2**32 - 1
TRAINING_SHARE = 0.7
_MIN_TRACE_ROWS = 40
_PURPOSES = ("training", "validation", "test", "law")


def as_scenario(source: Any) -> Scenario:
    """The scenario of a `Scenario`, a named id, or any single, vector or SB3 environment."""
    if isinstance(source, Scenario):
        return source
    if isinstance(source, str):
        _checks.one_of("environment id", source, SETTINGS)
        return Scenario.from_dict(SETTINGS[source])
    env = getattr(source, "unwrapped", source)
    if hasattr(env, "scenario"):
        return as_scenario(env.scenario)
    if hasattr(env, "get_attr"):
        return as_scenario(env.get_attr("scenario")[0])
    raise ValueError(f"expected a Scenario, an environment id or a twr-gym environment, got {source!r:.80}")


def stream_seed(purpose: str, seed: int) -> int:
    """An environment seed for one purpose; no choice of `seed` makes two purposes share fades."""
    return (_PURPOSES.index(purpose) + 1) << 64 | _checks.integer("seed", seed, 0, MAX_SEED)


def sample_capacities(scenario: Scenario, slots: int, num_envs: int) -> np.ndarray:
    """Capacities (slots, links, envs) from a fixed stream that no agent is trained or scored on."""
    rng = np.random.default_rng(stream_seed("law", 0))
    return FadeSource(scenario, rng, num_envs).draw(slots)[0]


def mean_capacities(scenario: Scenario) -> list[float]:
    """Sampled means of C0 and C2, the weaker link's first."""
    means = sample_capacities(scenario, 16, 1024)[:, :2].mean(axis=(0, 2))
    return sorted(np.maximum(means, 1e-6).tolist())


def typical_capacity(scenario: Scenario) -> float:
    """The mean capacity of the stronger relay link: the natural unit for buffer levels."""
    return mean_capacities(scenario)[1]


def split(scenario: Scenario) -> tuple[Scenario, Scenario]:
    """The scenario to fit on and the one to score on. They differ only for a trace."""
    trace = scenario.channel
    if not isinstance(trace, TraceChannel):
        return scenario, scenario
    if len(trace) < _MIN_TRACE_ROWS:
        raise ValueError(
            f"a trace needs {_MIN_TRACE_ROWS} rows or more to be split for training and scoring, "
            f"got {len(trace)}"
        )
    cut = round(TRAINING_SHARE * len(trace))
    return (
        replace(scenario, channel=TraceChannel(*trace.snr_db[:, :cut])),
        replace(scenario, channel=TraceChannel(*trace.snr_db[:, cut:])),
    )


def describe(scenario: Scenario) -> str:
    """One line such as "10/20 dB, 10 bits, clip"."""
    channel = scenario.channel
    parts = [f"{scenario.snr0_db:g}/{scenario.snr2_db:g} dB"]
    if isinstance(channel, TraceChannel):
        parts = [f"trace of {len(channel)} rows"]
    if scenario.buffer_size is None:
        parts.append("unlimited buffers")
    else:
        parts.append(f"{scenario.buffer_size:g} bits" + " shared" * scenario.shared_buffer)
    if scenario.overflow == "clip":
        parts.append("clip")
    if scenario.direct_snr_db is not None:
        parts.append(f"direct link {scenario.direct_snr_db:g} dB")
    if isinstance(channel, Fading):
        parameters = [
            f"{key} {value:g}" for key, value in channel.to_dict().items() if key != "kind" and value
        ]
        parts += [channel.kind] * (channel.kind != "rayleigh") + parameters
    elif not isinstance(channel, TraceChannel):
        parts.append(type(channel).__name__)
    if scenario.csi_delay:
        parts.append(f"CSI delay {scenario.csi_delay}")
    if scenario.delay_price:
        parts.append(f"delay price {scenario.delay_price:g}")
    return ", ".join(parts)
