"""Both ends of each documented range, with a finite buffer: training and scoring end in a table."""

import numpy as np
import pytest

from helpers import assert_gives_a_table
from twr_agents.relay.baselines import drift
from twr_agents.relay.bracket import fitting
from twr_agents.scenarios.running_code import FORGETTERS
from twr_gym import Scenario, TraceChannel
from twr_gym.scenario import SETTING_NAMES

_ENDS = {
    "snr0_db": [-20, 60],
    "snr2_db": [-20, 60],
    "buffer_size": [1e-6, 1e12],
    "direct_snr_db": [-20, 60],
    "csi_delay": [1, 1000],
    "csi_error_db": [1e-9, 10],
    "delay_price": [1e-9, 100],
    "rates": [[0.001], [64], np.geomspace(0.001, 64, 32).round(5).tolist()],
    "rate_backoff": [1e-9, 64],
    "weights": [(0, 1e-9), (100, 100)],
    "traffic": [
        {"load": (1e-9, 0), "queue": 1},
        {"load": 1e4, "queue": 1e6},
        {"load": 1, "packet": 1e-3, "queue": 1e-3},
        {"load": 1, "packet": 1e6, "queue": 1e6},
    ],
    "channel": [
        {"correlation": 1e-9},  # test_relay_markov.py has the other end, whose solve it shares
        {"kind": "rician", "k_factor": 1e-9},
        {"kind": "rician", "k_factor": 1000},
        {"kind": "nakagami", "m": 0.5},
        {"kind": "nakagami", "m": 1000},
        {"kind": "jakes", "doppler_hz": 0.1, "slot_ms": 1},
        {"kind": "jakes", "doppler_hz": 10_000, "slot_ms": 1, "k_factor": 1000},
        {"shadowing_db": 1e-9},
        {"shadowing_db": 20, "shadowing_slots": 1},
        {"shadowing_db": 20, "shadowing_slots": 1e6},
        TraceChannel([-50] * 40, [100] * 40),
    ],
}
_NEEDS = {"rate_backoff": {"rates": "cqi"}}


@pytest.fixture
def few_samples(monkeypatch):
    """The rules are tuned and `planner` is fitted as ever, on fewer fades. No other test may get those."""
    monkeypatch.setattr(drift, "TUNING_SLOTS", 12_000)
    monkeypatch.setattr(fitting, "_PATHS", 48)
    yield
    for forget in FORGETTERS:
        forget()


def test_each_setting_with_a_range_has_its_ends():
    assert set(SETTING_NAMES) - set(_ENDS) == {"overflow", "shared_buffer"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "value"),
    [(name, value) for name, values in _ENDS.items() for value in values],
    ids=lambda value: str(value)[:60],
)
@pytest.mark.usefixtures("brief", "few_samples")
def test_an_end_of_a_range_gives_a_table(name, value):
    assert_gives_a_table(Scenario(**{"buffer_size": 20, name: value} | _NEEDS.get(name, {})))
