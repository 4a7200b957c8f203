"""`storage-env solve`."""

from typing import TYPE_CHECKING, Annotated

import typer

from storage_agents.cli.common import (
    JsonFlag,
    TaskOptions,
    option_groups,
    print_json,
    print_table,
    say,
)
from storage_env.envs.rendering import amount

if TYPE_CHECKING:
    from storage_baselines import Solution


@option_groups
def solve(
    options: TaskOptions,
    tolerance: Annotated[
        float | None, typer.Option(help="The relative error to reach; 2e-4 by default.")
    ] = None,
    max_levels: Annotated[
        int | None, typer.Option(help="The finest grid of storage levels.")
    ] = None,
    discount: Annotated[
        float | None,
        typer.Option(help="Find the best policy for this discount factor, and what it loses."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the least long-run cost, and the best fixed thresholds."""
    from storage_baselines import optimum
    from storage_baselines.scoring.year import HOURS, has_price

    tolerance = optimum.TOLERANCE if tolerance is None else tolerance
    problem = options.problem()
    found = optimum.solve(problem, tolerance=tolerance, max_levels=max_levels, discount=discount)
    if as_json:
        print_json(found.as_dict())
        return
    if (discounted := found).discount < 1:
        found = optimum.solve(problem, tolerance=tolerance, max_levels=max_levels)
    unit, priced = problem.power_unit, has_price(problem)
    pair = f"Sc = {found.charge_threshold:.5g} {unit}, Sd = {found.discharge_threshold:.5g} {unit}"
    gap = None if priced else found.threshold_gap
    lost = "" if gap is None else f" ({gap:.2%} above the least)"
    rows = [
        ("Task", found.task),
        (f"Least cost per {'hour' if priced else 'slot'}", _cost(found)),
        ("No storage", f"{found.no_storage_cost:.7g}"),
        ("Best fixed thresholds", pair),
        ("Their cost", f"{found.threshold_cost:.7g}{lost}"),
    ]
    if discounted is not found:
        rows[2:2] = _loss(discounted, found)
    if priced:
        saving = HOURS * (found.no_storage_cost - found.cost)
        rows.insert(1, ("Best possible saving a year", amount(saving, saving)))
    if found.resampled:
        rows.append(("Their cost on the test split", f"{found.replayed_cost:.7g}"))
    if found.model:
        rows.insert(1, ("Solved for", f"{found.model}; no bound on the series itself"))
    print_table(None, rows)
    if found.resampled:
        say(
            "A series has no known distribution: all but the last row are for IID draws from its "
            "train split."
        )


def _cost(found: "Solution") -> str:
    status = found.kind if found.converged else f"{found.kind}, not converged"
    return f"{found.cost:.7g} ± {found.error:.1g} ({status})"


def _loss(discounted: "Solution", best: "Solution") -> list[tuple[str, str]]:
    """What the discount loses."""
    rows = [(f"Cost of the best policy for discount {discounted.discount}", _cost(discounted))]
    if best.cost > 0:
        rows.append(("Its gap", f"{discounted.cost / best.cost - 1:.2%}"))
    if (saving := best.no_storage_cost - best.cost) > best.error:
        rows.append(("Its score", f"{(best.no_storage_cost - discounted.cost) / saving:.4f}"))
    return rows
