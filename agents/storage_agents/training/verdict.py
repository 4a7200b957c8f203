"""What a run came to: its learning curve, and a sentence if a simple rule does better."""

from pathlib import Path

from storage_agents.training.learner import Learner
from storage_baselines import Evaluation, TwoThreshold, evaluate
from storage_baselines.scoring.year import HOURS
from storage_baselines.solving.thresholds import best_thresholds
from storage_env.problem import Problem

_NOTICEABLE = 1e-3  # of a cost; above the error of an exact score


class PoorResultWarning(UserWarning):
    """The trained agent costs more than no storage or the best fixed thresholds."""


def fixed_thresholds(problem: Problem) -> tuple[str, Evaluation]:
    """The name and result of the best fixed thresholds, chosen on the train split."""
    problem = problem.changed(levels=None)
    pair = best_thresholds(problem.changed(split="train"))
    result = evaluate(TwoThreshold(problem, *pair), problem, split="test")
    return f"two-threshold:{pair.charge:.6g},{pair.discharge:.6g}", result


def advice(
    learner: Learner, result: Evaluation, fixed: tuple[str, Evaluation] | None
) -> str | None:
    """One sentence on a poor result and what to try, or None."""
    rivals = {"no storage": result.no_storage_cost}
    if fixed:
        rivals["the best fixed thresholds"] = fixed[1].cost
    least = result.cost_interval[0] if result.cost_interval else result.cost

    def shown(cost: float) -> str:
        return result.year.money(HOURS * cost) + " a year" if result.year else f"{cost:.5g}"

    cheaper = [
        f"{name} ({shown(cost)})"
        for name, cost in rivals.items()
        if least - cost > _NOTICEABLE * abs(cost) + 1e-9 * abs(result.no_storage_cost)
    ]
    if not cheaper:
        return None
    remedies = ["--resume" if learner.steps < learner.settings["steps"] else "more --steps"]
    if learner.algorithm != "value":
        remedies.insert(0, "--algo value")
    if fixed and fixed[1].cost < result.cost:
        remedies.append(f"the agent {fixed[0]}")
    return (
        f"The agent costs {shown(result.cost)}, more than {' and '.join(cheaper)}; "
        f"try {', or '.join(remedies)}."
    )


def draw_curve(learner: Learner, result: Evaluation, path: Path) -> None:
    from matplotlib.figure import Figure

    from storage_baselines.figures import BLUE, GREEN, save_figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    steps, costs = ([point[name] for point in learner.curve] for name in ("steps", "cost"))
    factor, what = (HOURS, "Bill a year") if result.year else (1, "Cost per slot")
    axes.plot(steps, [factor * cost for cost in costs], "o-", color=BLUE, label=learner.algorithm)
    axes.axhline(factor * result.no_storage_cost, color="0.5", linestyle=":", label="No storage")
    label = f"Best possible ({result.reference_kind})"
    axes.axhline(factor * result.reference_cost, color=GREEN, linestyle="--", label=label)
    axes.set(title=result.task, xlabel="Environment steps", ylabel=what)
    axes.set_xlim(left=0)
    if min(*costs, result.reference_cost) >= 0:  # a negative price can pay
        axes.set_ylim(bottom=0)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params(axis="x", nbins=6)
    axes.legend()
    save_figure(figure, path)
