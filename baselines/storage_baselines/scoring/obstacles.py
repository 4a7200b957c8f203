"""What can stand in the way of an exact score. `evaluate` then simulates."""


class NoExactScore(ValueError):
    """No chain gives this agent's cost. The message is a clause that says why."""


class OverBudget(NoExactScore):
    """A finer grid would take more calls than a slow agent is allowed."""


class BatchesDiffer(NoExactScore):
    """An agent has answered a batch otherwise than its rows. It is now asked one at a time."""
