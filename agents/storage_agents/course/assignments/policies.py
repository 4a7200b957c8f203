"""Grading `policies`: Theorems 1 and 2, and Proposition 2."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from storage_agents.course.assignment import Assignment, Attempt, Check, Finding, Part
from storage_agents.course.assignments.feedback import agreement, scored
from storage_agents.course.running.process import Limits, Student
from storage_agents.course.running.worker import describe_call
from storage_baselines import Optimal, evaluate
from storage_baselines.policies import Baseline
from storage_baselines.theory import LaplaceSystem
from storage_env import dynamics
from storage_env.checks import Floats
from storage_env.problem import Problem

_CASES_PER_ROW = 100
_SLOTS = 2**14


class _Remote(Baseline):
    """The student's function as a policy. Only C − D counts, cut back to what is feasible."""

    keeps_to_the_physics = True
    call_budget = _SLOTS  # longer runs would use up the student's time

    def __init__(self, problem: Problem, student: Student, function: str) -> None:
        super().__init__(problem)
        self._student, self._function = student, function

    def next_levels(self, storage: Floats, net: Floats, slot: int) -> Floats:
        system = self.problem.system
        _, charge, discharge = self._student.map(self._function, storage, net, outputs=3).T
        power = np.minimum(charge - discharge, net + system.generation_capacity)
        return dynamics.requested_levels(self.problem, storage, power)


def _policy(function: str, attempt: Attempt) -> Iterator[Finding]:
    problem = attempt.problem
    if function == "least_loss":
        problem = problem.changed(generation_weight=0, loss_weight=1)
    student = attempt.start()
    table, broken = _table(function, problem, student, attempt.generator(function))
    yield table
    if broken:
        yield Finding(0.0, f"{broken} A policy that breaks a constraint scores 0.")
        return
    agent = _Remote(problem, student, function)
    # The scorer reveals Δ one slot at a time.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The run has not settled")  # the paths are the test
        result = evaluate(agent, problem, method="simulated", seed=attempt.seed("paths"))
    yield scored(result, agent, problem)


def _table(
    function: str, problem: Problem, student: Student, generator: np.random.Generator
) -> tuple[Finding, str]:
    """Compare (G, C, D) with the theorem's, on as many states from each row of its table.

    Also returns words on a constraint that is broken, if one is.
    """
    system, reach = problem.system, 2 * problem.scale
    capacity, limit = system.storage_capacity, system.generation_capacity
    storage = capacity * np.r_[generator.random(_CASES_PER_ROW - 2), 0.0, 1.0]
    room = (capacity - storage) / system.charge_efficiency
    stored = system.discharge_efficiency * storage
    inner = {"0": 0 * room, "−ηd·S": -stored}
    if function == "least_loss":
        inner = {"(Smax − S)/ηc − Gmax": room - limit, "−Gmax": 0 * room - limit}
    bounds = {"∞": room + reach, "(Smax − S)/ηc": room} | inner
    bounds |= {"−Gmax − ηd·S": -limit - stored, "−∞": -limit - stored - reach}
    names, edges = list(bounds), np.array(list(bounds.values()))
    net = (edges[1:] - np.diff(edges, axis=0) * generator.random(edges[1:].shape)).ravel()
    storage = np.tile(storage, len(edges) - 1)

    levels = Optimal(problem).next_levels(storage, net, 0)
    flows = dynamics.settle(problem, storage, 0.0, net, levels)
    right = np.transpose([flows.generation, flows.charge, flows.discharge])

    def explain(wrong: np.ndarray) -> tuple[int, str]:
        by_row = wrong.reshape(-1, _CASES_PER_ROW)
        rows = [
            f"{names[row + 1]} ≤ Δ < {names[row]}" for row in np.flatnonzero(by_row.any(axis=1))
        ]
        worst = int(by_row.sum(axis=1).argmax())
        example = worst * _CASES_PER_ROW + int(by_row[worst].argmax())
        return example, f"(G, C, D) goes wrong where {', and where '.join(rows)}."

    given = student.map(function, storage, net, outputs=3)
    tolerance = 1e-4 * capacity
    finding = agreement(function, (storage, net), given, np.array(right), tolerance, explain)

    generation, charge, discharge = given.T
    level = storage + system.charge_efficiency * charge - discharge / system.discharge_efficiency
    short = -(net + generation + discharge - charge)
    excesses = {
        "G ≤ Gmax": generation - limit,
        "G, C, D ≥ 0": -given.min(axis=1),
        "0 ≤ S' ≤ Smax": np.maximum(-level, level - capacity),
        "Δ + G + D − C ≥ 0": np.minimum(short, limit - generation + charge),  # unless load is lost
    }
    for constraint, excess in excesses.items():
        if excess.max() > 10 * tolerance:  # more than errors that the table allows add up to
            row = int(excess.argmax())
            call = describe_call(function, (storage[row], net[row]))
            return finding, f"{describe_call(f'{call} gave ', given[row])}, against {constraint}."
    return finding, ""


def _least_generation(problem: Problem, capacity: float) -> float:
    system = problem.system
    return LaplaceSystem(
        storage_capacity=capacity,
        generation_capacity=system.generation_capacity,
        charge_efficiency=system.charge_efficiency,
        discharge_efficiency=system.discharge_efficiency,
        scale=problem.source.recipe()["scale"],
    ).generation()


def _closed_form(attempt: Attempt) -> Iterator[Finding]:
    problem = attempt.problem
    shares = np.r_[attempt.generator("capacities").uniform(0, 3, 19), 0.0]
    capacities = problem.storage_capacity * shares
    right = np.array([_least_generation(problem, capacity) for capacity in capacities])
    given = attempt.start().map("closed_form", capacities)
    yield agreement("closed_form", (capacities,), given, right, 1e-4 * right.min())


def _simulation(attempt: Attempt) -> Iterator[Finding]:
    right = _least_generation(attempt.problem, attempt.problem.storage_capacity)
    (given,) = attempt.start().call("simulated_generation", dimensions=(0,))
    error = abs(float(given) / right - 1)
    yield Finding(
        error,
        f"Your simulation gives {given:.5g} MW and Proposition 2 gives {right:.5g} MW, "
        f"a relative error of {error:.3g}.",
        lambda: "Check least_generation first, then S' = S + ηc·C − D/ηd and the number of slots.",
    )


_TABLE = "the share of states with the theorem's (G, C, D)"
_SCORE = "the score: 0 is no storage, 1 the optimum"

ASSIGNMENT = Assignment(
    name="policies",
    summary="Write the paper's two optimal policies, and check them against the closed form",
    task="Generation-v0",
    overrides={"generation_capacity": 20.0},
    handed_in="policies.py",
    limits=Limits(seconds=15, wait_seconds=75),
    checks=(
        Check(
            partial(_policy, "least_generation"),
            (
                Part("generation-table", _TABLE, 20, 0, 1),
                Part("generation-cost", _SCORE, 20, 0, 0.999),
            ),
        ),
        Check(
            partial(_policy, "least_loss"),
            (Part("loss-table", _TABLE, 20, 0, 1), Part("loss-cost", _SCORE, 20, 0, 0.999)),
        ),
        Check(_closed_form, (Part("closed-form", "the share of capacities right", 10, 0.05, 1),)),
        Check(_simulation, (Part("simulation", "the relative error", 10, 0.2, 0.05),)),
    ),
)
