import numpy as np
import pytest
from scipy.signal import lfilter

from storage_baselines.diagnostics import diagnose

SLOTS = 100_000


def autoregression(noise):
    return 500 + lfilter([1], [1, -0.9], noise)


def test_a_series_that_meets_the_assumptions_passes_every_check():
    result = diagnose(autoregression(np.random.default_rng(1).laplace(0, 10, SLOTS)))
    assert result.laplace_scale == pytest.approx(10, rel=0.015)
    assert result.cdf_distance < 0.007
    assert np.abs(result.autocorrelation).max() < 4 / SLOTS**0.5
    # Proposition 2 at α = 0.6, for capacities of 0, 1, 2, 4, 8 and 16 times the scale.
    decay = np.exp(-(0.6**-0.5 - 0.6**0.5) * np.array([0, 1, 2, 4, 8, 16]) / 2)
    expected = 10 / 2 * 0.4 / (1 - 0.6 * decay)
    np.testing.assert_allclose(result.real_costs, expected, rtol=0.04)
    np.testing.assert_allclose(result.iid_costs, expected, rtol=0.04)


def test_uniform_errors_are_far_from_laplace():
    result = diagnose(autoregression(np.random.default_rng(2).uniform(-1, 1, SLOTS)))
    # The fit has scale 1/2, and the distance peaks at x = ln(2)/2, where the densities cross.
    assert result.cdf_distance == pytest.approx(0.25 - np.log(2) / 4, abs=0.005)


def test_memory_beyond_the_predictor_shows_at_its_lag_and_in_the_cost():
    noise = np.random.default_rng(3).laplace(0, 10, SLOTS)
    result = diagnose(noise[10:] + noise[:-10])
    assert result.autocorrelation[9] == pytest.approx(0.5, abs=0.02)
    assert result.real_costs[0] == pytest.approx(result.iid_costs[0], rel=0.01)
    assert result.real_costs[-1] > 1.03 * result.iid_costs[-1]


@pytest.mark.parametrize(
    ("series", "message"), [(np.ones(199), "need 200"), (np.ones(300), "exact")]
)
def test_a_series_with_nothing_to_check_is_refused(series, message):
    with pytest.raises(ValueError, match=message):
        diagnose(series)
