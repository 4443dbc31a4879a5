import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from helpers import jakes, snrs
from twr_gym import Scenario

MEANS = np.array([10.0, 10.0])


def gains(cycles, slots, envs, seed=0):
    """The complex gain of link 0, as (slots, envs)."""
    _, hidden = Scenario(channel=jakes(cycles)).channel.sample(
        np.random.default_rng(seed), MEANS, slots, envs, None
    )
    return hidden.scatter[:, 0] @ [1, 1j] / np.sqrt(2)


@pytest.mark.parametrize("cycles", [0.001, 0.01, 0.0485, 0.05, 0.15, 0.3, 0.5, 1, 10])
def test_the_gains_correlation_is_j0_up_to_its_third_zero(cycles):
    lags = np.arange(max(special.jn_zeros(0, 3)[-1] / (2 * np.pi * cycles), 5))
    slots = 50 * len(lags)
    gain = gains(cycles, slots, min(2000, 4_000_000 // slots))
    spectrum = np.abs(np.fft.fft(gain, 2 * slots, axis=0)) ** 2
    found = np.fft.ifft(spectrum.mean(axis=1))[: len(lags)].real / (slots - lags)
    assert found / found[0] == pytest.approx(special.j0(2 * np.pi * cycles * lags), abs=0.02)


@pytest.mark.parametrize("cycles", [0.01, 0.05, 0.3, pytest.param(0.001, marks=pytest.mark.slow)])
def test_one_long_run_has_rayleighs_mean_capacity(cycles):
    channel, rng, state, means = Scenario(channel=jakes(cycles)).channel, np.random.default_rng(0), None, []
    for _ in range(round(0.4 / cycles)):
        snr, state = channel.sample(rng, MEANS, 100_000, 1, state)
        means.append(np.log2(1 + snr[:, :, 0]).mean(axis=0))
    assert np.mean(means, axis=0) == pytest.approx(
        [np.exp(0.1) * special.exp1(0.1) / np.log(2)] * 2, rel=0.01
    )


@pytest.mark.parametrize(
    ("channel", "amplitude"),
    [
        (jakes(1e-4), stats.rayleigh(scale=0.5**0.5)),
        (jakes(0.07), stats.rayleigh(scale=0.5**0.5)),
        (jakes(0.3, k_factor=4), stats.rice(8**0.5, scale=0.1**0.5)),
    ],
)
def test_it_starts_in_its_steady_state_with_independent_links(channel, amplitude):
    power = snrs(channel, slots=6, envs=10_000) / [10, 100, 1]
    for link in range(3):
        for slot in (0, 5):
            assert stats.kstest(np.sqrt(power[slot, :, link]), amplitude.cdf).pvalue > 1e-3
    assert np.corrcoef(power[0].T) == pytest.approx(np.eye(3), abs=0.04)


@given(st.sampled_from([1e-4, 0.013, 0.1, 0.11, 3.0]), st.lists(st.integers(1, 70), min_size=2, max_size=5))
def test_a_stream_does_not_depend_on_its_blocks(cycles, lengths):
    channel = Scenario(channel=jakes(cycles, shadowing_db=3)).channel
    rng, state, pieces = np.random.default_rng(0), None, []
    for length in lengths:
        snr, state = channel.sample(rng, MEANS, length, 3, state)
        pieces.append(snr)
    whole, _ = channel.sample(np.random.default_rng(0), MEANS, sum(lengths), 3, None)
    assert np.array_equal(np.concatenate(pieces), whole)


def test_it_is_stored_and_named_by_its_doppler():
    scenario = Scenario(channel={"kind": "jakes", "doppler_hz": 97, "slot_ms": 0.5, "shadowing_db": 2})
    assert Scenario.from_dict(scenario.to_dict()) == scenario
    assert scenario.channel.describe("")[1][:3] == ["jakes", "Doppler 97 Hz", "slots of 0.5 ms"]


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ({"kind": "jakes", "doppler_hz": 10}, "needs 'slot_ms'"),
        (jakes(0.9e-4), "0.0001 to 10 cycles per slot, got 0.09 × 1"),
        (jakes(10.1), "0.0001 to 10 cycles per slot, got 10100 × 1"),
        (jakes(0.1, correlation=0.5), "'correlation'; choose from"),
        (jakes(np.nan), "doppler_hz must be a number"),
    ],
)
def test_bad_input(channel, message):
    with pytest.raises(ValueError, match=message):
        Scenario(channel=channel)
