"""Grading `q-learning`. The environments stay with the grader, which feeds the learner."""

from collections.abc import Iterator

import gymnasium
import numpy as np

from storage_agents.course.assignment import Assignment, Attempt, Check, Finding, Part
from storage_agents.course.assignments.feedback import agreement, worst_region
from storage_agents.course.running.process import Fault, Limits, Student
from storage_baselines import evaluate, solve
from storage_env import observation_to_mw
from storage_env.checks import Floats
from storage_env.problem import Problem
from storage_env.rollout import Table

ACTIONS, SYSTEMS, STEPS = 7, 200, 1000
_CASES, _DRAWS, _MOST_EDGES = 200, 4000, 100


def _update(attempt: Attempt) -> Iterator[Finding]:
    generator = attempt.generator("updates")
    value, reward = generator.normal(-5, 5, (2, _CASES))
    following = generator.normal(-5, 5, (_CASES, ACTIONS))
    rate, discount = generator.random((2, _CASES))
    columns = (value, reward, following, rate, discount)
    right = (1 - rate) * value + rate * (reward + discount * following.max(axis=1))
    yield agreement("updated", columns, attempt.start().map("updated", *columns), right, 1e-4)


def _exploration(attempt: Attempt) -> Iterator[Finding]:
    generator, student = attempt.generator("exploration"), attempt.start()
    distances = {}
    for epsilon in (0.0, round(generator.uniform(0.3, 0.7), 2), 1.0):
        values = np.tile(generator.normal(size=ACTIONS), (_DRAWS, 1))
        chosen = student.map("epsilon_greedy", values, np.full(_DRAWS, epsilon))
        shares = np.bincount(_actions("epsilon_greedy", chosen), minlength=ACTIONS) / _DRAWS
        right = epsilon / ACTIONS + (1 - epsilon) * (values[0] == values.max())
        best = int(right.argmax() if epsilon < 1 else values[0].argmax())
        distances[float(np.abs(shares - right).sum() / 2)] = (
            f"At ε = {epsilon:g} you chose the best action in {shares[best]:.0%} of calls, and "
            f"{np.count_nonzero(shares)} different actions. It should get {right[best]:.0%}, and "
            f"each other action {epsilon / ACTIONS:.1%}."
        )
    worst = max(distances)
    summary = f"Your choices differ from ε-greedy's by a total variation of {worst:.3f}."
    yield Finding(worst, summary, lambda: distances[worst])


def _actions(name: str, given: Floats) -> np.ndarray:
    wrong = given[~np.isin(given, np.arange(ACTIONS))]
    if wrong.size:
        raise Fault(f"{name} must give integers from 0 to {ACTIONS - 1}, not {wrong[0]:g}.")
    return given.astype(np.int64)


def _learning(attempt: Attempt) -> Iterator[Finding]:
    problem, student = attempt.problem, attempt.start()
    # With the actions' meanings hidden, a policy has to be learnt and cannot be written down.
    meaning = attempt.generator("actions").permutation(ACTIONS)
    envs = gymnasium.make_vec(f"Storage/{problem.task}", SYSTEMS, **problem.overrides)
    student.build("Learner")
    state = observation_to_mw(problem, envs.reset(seed=attempt.seed("environments"))[0])
    cost = 0.0
    for _ in range(STEPS):
        actions = _actions("Learner.act", student.map("Learner.act", *state))
        observations, rewards, *_rest = envs.step(meaning[actions])
        following = observation_to_mw(problem, observations)
        student.map("Learner.learn", *state, actions, rewards, *following, outputs=0)
        state, cost = following, cost - float(rewards.mean()) / STEPS

    best = solve(problem)
    possible = best.no_storage_cost - best.cost

    def regret(subject: str, spent: float) -> tuple[float, str]:
        share = (spent - best.cost) / possible
        return share, (
            f"{subject} {spent:.4g} per slot, against {best.cost:.4g} for the proven optimum and "
            f"{best.no_storage_cost:.4g} with no storage: a relative regret of {share:.3f}."
        )

    yield Finding(
        *regret("While learning, your agent cost", cost),
        lambda: "Every random action is paid for, and so is every bin that is slow to learn.",
    )
    table = _table(problem, student, meaning)
    yield Finding(
        *regret("Your final table costs", evaluate(table, problem).cost),
        lambda: worst_region(table, problem),
    )


def _table(problem: Problem, student: Student, meaning: np.ndarray) -> Table:
    storage_edges, net_edges, actions = student.call("Learner.table", dimensions=(1, 1, 2))
    if max(storage_edges.size, net_edges.size) > _MOST_EDGES:
        raise Fault(f"Learner.table may give at most {_MOST_EDGES} edges for S, and as many for Δ.")
    bins = (storage_edges.size + 1, net_edges.size + 1)
    if actions.shape != bins:
        raise Fault(f"With these edges the actions must have shape {bins}, not {actions.shape}.")
    try:
        return Table(
            storage_edges / problem.storage_capacity,
            net_edges / problem.scale,
            meaning[_actions("Learner.table", actions)][None],
        )
    except ValueError as error:
        raise Fault(f"In Learner.table, {error}") from None


_REGRET = "the relative regret {}: 0 is the optimum, 1 no storage"

ASSIGNMENT = Assignment(
    name="q-learning",
    summary="Learn a table by trial and error, and be judged by regret",
    task="RateLimited-v0",
    overrides={"levels": ACTIONS, "storage_capacity": 40.0},
    handed_in="q_learning.py",
    adjustable=("charge_limit", "discharge_limit"),
    limits=Limits(seconds=40, wait_seconds=200),
    checks=(
        Check(_update, (Part("update", "the share of updates right", 15, 0, 1),)),
        Check(_exploration, (Part("exploration", "the distance from ε-greedy", 15, 0.5, 0.06),)),
        Check(
            _learning,
            (
                Part("learning-regret", _REGRET.format("while learning"), 30, 1.2, 0.6),
                Part("final-regret", _REGRET.format("of the final table"), 40, 0.95, 0.4),
            ),
        ),
    ),
)
