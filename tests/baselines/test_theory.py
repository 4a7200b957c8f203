import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats

from storage_baselines import theory
from storage_baselines.theory import LaplaceSystem
from storage_env.sources import Laplace


@pytest.mark.parametrize("alpha", [0.3, 0.8, 1 - 1e-13, 1])
@pytest.mark.parametrize("smax", [0, 1e-9, 100, 3000])
@pytest.mark.parametrize("gmax", [0, 20, 160, math.inf])
def test_the_papers_formulas_in_80_digits(alpha, smax, gmax):
    system = LaplaceSystem(
        round_trip_efficiency=alpha, storage_capacity=smax, generation_capacity=gmax
    )
    with mpmath.workdps(80):
        a = min(mpmath.mpf(alpha), 1 - mpmath.mpf(10) ** -30)  # the printed forms are 0/0 at 1
        eta, lam, exp = mpmath.sqrt(a), 1 / mpmath.mpf(13.99), mpmath.exp
        q, theta = exp(-lam * gmax), (1 / eta - eta) * lam / 2
        denominator = 1 - a * exp(-theta * smax)
        lam0 = (a - q) / (eta * (1 + q)) * lam
        pairs = [
            (system.generation(), (1 - q) / (2 * lam) * (1 - a) / denominator),
            (
                system.generation_slope(),
                -eta * (1 - q) * (1 - a) ** 2 * exp(-theta * smax) / (4 * denominator**2),
            ),
            (system.loss_of_load(), q / 2 * (1 - a) / denominator),
            (system.least_loss_bounds()[0], q / 2 * exp(-eta * lam * smax)),
            (system.least_loss_bounds()[1], q / 2 * (a - q) / (a * exp(lam0 * smax) - q)),
        ]
        if smax:
            expected = (1 - (1 + a) / 2 * exp(-theta * smax / 2)) / denominator
            pairs.append((system.storage_cdf(smax / 2), expected))
        if gmax:
            pairs.append(
                (system.generation_cdf(5), 1 - (1 - a) / (2 * denominator) * exp(-5 * lam))
            )
    for found, expected in pairs:
        assert found == pytest.approx(float(expected), rel=1e-11, abs=1e-300)


def test_the_corrected_bound_of_proposition_5():
    assert LaplaceSystem().least_loss_bounds() == pytest.approx((2.1255e-8, 2.1258e-8), rel=3e-5)
    low, high = LaplaceSystem(generation_capacity=20).least_loss_rates()
    far, farther = (
        np.log(LaplaceSystem(generation_capacity=20, storage_capacity=s).least_loss_bounds())
        for s in (2000, 2001)
    )
    assert farther - far == pytest.approx([low, high])
    with pytest.raises(ValueError, match="Proposition 5 needs"):
        LaplaceSystem(generation_capacity=5).least_loss_rates()


@pytest.mark.parametrize("alpha", [0.6, 1])
def test_unlimited_storage_is_proposition_1(alpha):
    system = LaplaceSystem(
        storage_capacity=math.inf, generation_capacity=math.inf, round_trip_efficiency=alpha
    )
    expected = (1 - alpha) * 13.99 / 2
    assert system.generation() == pytest.approx(expected)
    assert theory.unlimited_storage_generation(Laplace(), alpha) == pytest.approx(expected)
    assert (system.generation_slope(), system.least_loss_bounds()) == (0, (0, 0))
    assert system.storage_cdf(0) == pytest.approx((1 - alpha) / 2)


def test_the_laws_end_at_the_capacities():
    assert LaplaceSystem().storage_cdf([-1, 100, 200]).tolist() == [0, 1, 1]
    assert LaplaceSystem().generation_cdf([-1, 160]).tolist() == [0, 1]


def test_over_provisioning_and_proposition_4_on_a_uniform_law():
    # On (−8, 12), E[Δ⁻] = 1.6 and E[Δ⁺] = 3.6.
    law = stats.uniform(-8, 20)
    assert theory.no_storage_generation(law) == pytest.approx(1.6)
    assert theory.no_storage_generation(law, 4) == pytest.approx(1.2)
    assert theory.unlimited_storage_generation(law, 0.25) == pytest.approx(0.7)
    assert theory.unlimited_storage_generation(law, 0.5) == 0
    assert not theory.loss_of_load_vanishes(stats.uniform(-10, 20), 2, 0.44)
    assert theory.loss_of_load_vanishes(stats.uniform(-10, 20), 2, 0.45)
    assert theory.loss_of_load_vanishes(law, math.inf, 0.1)


def test_two_slot_thresholds_minimise_the_two_slot_cost():
    law, eta, gmax, weight = stats.laplace(0, 13.99), math.sqrt(0.6), 20, 2000

    def last_slot(s):
        generation = integrate.quad(law.cdf, -gmax - eta * s, -eta * s)[0]
        return generation + weight * law.cdf(-gmax - eta * s)

    found = theory.two_slot_thresholds("Tradeoff-v0", loss_weight=weight)
    for threshold, price in zip(found, (1 / eta, eta), strict=True):
        below, at, above = (
            price * s + last_slot(s) for s in threshold + np.array([-0.01, 0, 0.01])
        )
        assert at < min(below, above)
    with pytest.raises(ValueError, match="rises"):
        theory.two_slot_thresholds("Tradeoff-v0", source=Laplace(10, -5))
