"""The assignments, each with the checks that grade it."""

from storage_agents.course.assignments import deep_rl, dynamic_programming, policies, q_learning

ASSIGNMENTS = {
    module.ASSIGNMENT.name: module.ASSIGNMENT
    for module in (policies, dynamic_programming, q_learning, deep_rl)
}
"""The `Assignment` of each name, `policies`, `dynamic-programming`, `q-learning` and `deep-rl`."""
