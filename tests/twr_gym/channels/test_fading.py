import numpy as np
import pytest
from scipy import stats

from helpers import snrs
from twr_gym import Scenario


@pytest.mark.parametrize(
    ("channel", "amplitude", "lag_one"),
    [
        (None, stats.rayleigh(scale=0.5**0.5), 0),
        ({"correlation": 0.9}, stats.rayleigh(scale=0.5**0.5), 0.81),
        ({"kind": "nakagami", "m": 2}, stats.nakagami(2), 0),
        ({"kind": "rician", "k_factor": 4}, stats.rice(8**0.5, scale=0.1**0.5), 0),
        # The power's correlation is (ρ² + 2Kρ) / (1 + 2K).
        ({"kind": "rician", "k_factor": 4, "correlation": 0.5}, stats.rice(8**0.5, scale=0.1**0.5), 4.25 / 9),
    ],
)
def test_distribution_and_correlation(channel, amplitude, lag_one):
    power = snrs(channel, slots=6) / [10, 100, 1]
    for link in range(3):
        for slot in (0, 5):  # in steady state from the first slot
            assert stats.kstest(np.sqrt(power[slot, :, link]), amplitude.cdf).pvalue > 1e-3
        assert np.corrcoef(power[4, :, link], power[5, :, link])[0, 1] == pytest.approx(lag_one, abs=0.02)
    assert np.corrcoef(power[0].T) == pytest.approx(np.eye(3), abs=0.02)


@pytest.mark.parametrize(
    "fading", [{}, {"correlation": 0.9}, {"kind": "nakagami", "m": 3}, {"kind": "rician", "k_factor": 4}]
)
def test_shadowing_scales_the_same_fades_by_a_gauss_markov_process_in_db(fading):
    shadowed = snrs(fading | {"shadowing_db": 6, "shadowing_slots": 5}, slots=6)
    shadow = 10 * np.log10(shadowed / snrs(fading, slots=6))
    for link in range(3):
        for slot in (0, 5):
            assert stats.kstest(shadow[slot, :, link], stats.norm(scale=6).cdf).pvalue > 1e-3
        assert np.corrcoef(shadow[0, :, link], shadow[5, :, link])[0, 1] == pytest.approx(
            np.exp(-1), abs=0.02
        )
    assert np.corrcoef(shadow[0].T) == pytest.approx(np.eye(3), abs=0.02)


@pytest.mark.parametrize(("m", "depth"), [(1, 8), (0.5, 20), (1000, 8), (2, 0.01)])
def test_the_law_of_a_shadowed_link_is_the_integral_over_its_shadow(m, depth):
    channel = Scenario(channel={"kind": "nakagami", "m": m, "shadowing_db": depth}).channel
    shares = np.array([0.01, 0.3, 0.5, 0.9, 0.999])
    gains = (2 ** channel.distribution(np.array([10.0, 10.0]), None).quantiles(0, shares) - 1) / 10
    shadows = 10 ** (stats.norm(scale=depth).ppf((np.arange(20_000) + 0.5) / 20_000) / 10)
    assert stats.gamma(m, scale=1 / m).cdf(gains[:, None] / shadows).mean(axis=1) == pytest.approx(
        shares, abs=1e-4
    )


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        ({"shadowing_db": -1}, "shadowing_db must be a number from 0 to 20 dB, got -1"),
        ({"shadowing_db": 8, "shadowing_slots": 0}, "shadowing_slots must be a number from 1"),
        ({"shadowing_slots": 100}, "shadowing_slots needs shadowing_db"),
    ],
)
def test_bad_shadowing(channel, message):
    with pytest.raises(ValueError, match=message):
        Scenario(channel=channel)


def test_shadowing_is_stored_only_where_it_is_on():
    assert Scenario(channel={"shadowing_db": 0, "shadowing_slots": 5}).to_dict() == Scenario().to_dict()
    scenario = Scenario(channel={"kind": "nakagami", "m": 2, "shadowing_db": 8, "shadowing_slots": 200})
    assert Scenario.from_dict(scenario.to_dict()) == scenario


@pytest.mark.parametrize("kind", [{}, {"kind": "rician", "k_factor": 2}, {"kind": "nakagami", "m": 2}])
def test_a_doppler_needs_jakes_fading(kind):
    channel, message = (
        kind | {"doppler_hz": 10, "slot_ms": 1},
        "need the channel kind 'jakes'.*give correlation",
    )
    with pytest.raises(ValueError, match=message):
        Scenario(channel=channel)


@pytest.mark.parametrize(
    "fading",
    [
        {"kind": "nakagami", "m": 2},
        {"kind": "rician", "k_factor": 3, "correlation": 0.8},
        {"correlation": 0.9},
    ],
)
def test_a_branch_has_the_law_of_the_slot_that_really_follows(fading):
    channel = Scenario(channel=fading | {"shadowing_db": 4, "shadowing_slots": 3}).channel
    rng, means = np.random.default_rng(0), np.array([10.0, 100.0])
    now, hidden = channel.sample(rng, means, 1, 20_000, None)
    real = channel.sample(rng, means, 1, 20_000, hidden)[0]
    branched = channel.branch(hidden, means, rng.standard_normal((3, *now.shape)))[0]
    assert stats.ks_2samp(real[0, 1], branched[0, 1]).pvalue > 1e-3
    assert stats.ks_2samp((real / now)[0, 1], (branched / now)[0, 1]).pvalue > 1e-3
