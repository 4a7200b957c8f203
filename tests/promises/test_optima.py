"""The optima and bounds that a release reported hold in every later one, within their errors."""

import pytest

from storage_baselines import solve

from . import release

RECORDED = release.recorded("optima.json")
ROUNDING = 1e-9  # as a share of the cost


def each_case(section):
    cases = [
        pytest.param(case, id=f"{version}-{name}")
        for version, recorded in RECORDED.items()
        for name, case in recorded[section].items()
    ]
    return pytest.mark.parametrize("old", cases)


@each_case("optima")
def test_an_optimum_holds_within_its_errors(old):
    new = solve(old["task"], **old["overrides"])
    floor = ROUNDING * abs(old["cost"])
    assert abs(new.cost - old["cost"]) <= old["error"] + new.error + floor
    assert new.error <= 2 * old["error"] + floor
    assert (new.kind, new.converged) == (old["kind"], old["converged"])
    # docs/solver.md gives each of the two splits about 1%.
    for name in ("generation", "loss_of_load_probability"):
        assert getattr(new, name) == pytest.approx(old[name], rel=0.02, abs=1e-12), name
    # Its new error is not reported, so this allows it twice the old one, as above.
    allowed = 3 * old["no_storage_error"] + ROUNDING * abs(old["no_storage_cost"])
    assert abs(new.no_storage_cost - old["no_storage_cost"]) <= allowed

    # The axes are promised, and the number of grid points is the solver's to choose.
    value, (slots, *axes) = new.value_function, old["value_shape"]
    outputs = [len(value.outputs)] if len(axes) == 2 else []
    assert value.values.shape == (slots, *outputs, len(value.grid))
    if not outputs:
        grid, values = value  # as docs/solver.md unpacks it
        assert values.shape == (slots, len(grid))


@each_case("bounds")
def test_a_hindsight_bound_is_unchanged(old):
    new = release.hindsight_bound(old["task"], old["overrides"])
    assert new["kind"] == old["kind"]
    for name in ("cost", "no_storage_cost"):
        # With both a store and a ramp limit the bound is no exact cost, and its slack is not
        # promised. tests/baselines/test_hindsight_bound.py holds it to the true optimum.
        relaxed = name == "cost" and "ramp_limit" in old["overrides"]
        assert new[name] == pytest.approx(old[name], rel=1e-4 if relaxed else 1e-7), name
