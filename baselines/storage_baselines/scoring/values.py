"""`values_of`: V and Q of an agent, from the same Markov chain as its exact score."""

from typing import Any

from storage_baselines.scoring import exact, methods
from storage_baselines.scoring.audit import Audit
from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.obstacles import NoExactScore
from storage_baselines.solving.grid import law_of
from storage_baselines.solving.returns import checked_discount
from storage_baselines.values import Values


def values_of(agent: Any, task: Any, *, discount: float | None = None, **overrides: Any) -> Values:
    """The true values of a deterministic agent without memory.

    Args:
        agent: As for `evaluate`.
        task: A task id or an environment, with a known distribution of Δ. The agent sees and acts
            through its wrappers, but the values are those of the task's own rewards.
        discount: γ for one slot, above 0 and at most 1. None or 1 gives relative values.
        overrides: Any arguments of the environment.

    Returns:
        Its `Values`. Their `value` asks the agent for actions, so call it before it learns more.
    """
    discount = checked_discount(discount)
    return values_for(methods.prepare(agent, task, 0, overrides), discount)


def values_for(controller: Controller, discount: float, rough: bool = False) -> Values:
    """`rough` is for learning curves, and good to about two digits."""
    problem = controller.problem
    law_of(problem)

    def act(observations: Any) -> Any:
        with methods.scoring(controller, 0, progress=False):
            return controller.retry_unbatched(lambda: controller.actions(observations))

    def exactly() -> Values:
        returns = exact.exact_returns(controller, discount, rough)
        if obstacle := audit.contradicts(returns.estimate):
            raise NoExactScore(obstacle)
        return Values(problem, discount, returns, act)

    with methods.scoring(controller, 0, progress=False):
        audit = Audit(controller, 0, quick=rough)
        values, obstacle = methods.exactly(controller, audit, "exact", exactly, rough)
    if values is None:
        raise ValueError(f"Values need an agent that can be scored exactly, but {obstacle}.")
    return values
