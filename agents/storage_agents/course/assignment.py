"""What an assignment is made of: parts that carry marks, and checks that measure them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from storage_agents.course.running.process import Limits, Student
from storage_agents.course.variants import digest, variant_key, vary
from storage_env.problem import Problem, problem_of


class Part(NamedTuple):
    """Marks are none at the measure `zero`, all at `full`, and linear in between."""

    name: str
    measure: str
    marks: float
    zero: float
    full: float

    def points(self, value: float) -> float:
        share = (value - self.zero) / (self.full - self.zero)
        if share >= 1:
            return self.marks
        # Rounded down, so that full marks always mean that the cut-off was met.
        return float(np.floor(100 * self.marks * max(share, 0.0) + 1e-9)) / 100


class Finding(NamedTuple):
    """A part's measure. `advice` can be slow, so it is asked for only where marks were lost."""

    value: float
    summary: str
    advice: Callable[[], str] = str


@dataclass(frozen=True)
class Attempt:
    """One submission before one check."""

    problem: Problem
    content: bytes  # of the file that was handed in
    private_seed: int
    start: Callable[[], Student]

    def seed(self, purpose: str) -> int:
        """A seed that gives away neither the instructor's nor that of another purpose."""
        return digest(self.private_seed, purpose)

    def generator(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng(self.seed(purpose))


class Check(NamedTuple):
    """`judge` yields a finding for each part in turn. A fault costs the parts that are left."""

    judge: Callable[[Attempt], Iterator[Finding]]
    parts: tuple[Part, ...]


@dataclass(frozen=True)
class Assignment:
    """An assignment, with its default marks and limits.

    Attributes:
        name, summary: Its key in `ASSIGNMENTS`, and what it is about.
        task, overrides: The task id and the arguments that it is set on.
        handed_in: The file that is graded.
        checks: The grader's tests, each with the parts that it marks.
        limits: For the student's process, or None if no code of theirs is run.
        adjustable: What an instructor may override, beyond what every assignment allows.
        system: The instructor's overrides.
        check_solution: Whether to refuse a `system` on which the solution loses marks.
        solved_files: Makes what running the solution would leave, as a name and bytes for each.
    """

    name: str
    summary: str
    task: str
    handed_in: str
    checks: tuple[Check, ...]
    limits: Limits | None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    solved_files: Callable[[Problem], dict[str, bytes]] = lambda _: {}
    adjustable: tuple[str, ...] = ()
    system: Mapping[str, Any] = field(default_factory=dict)
    check_solution: bool = True

    @property
    def script(self) -> str:
        """The file that the student edits."""
        return self.name.replace("-", "_") + ".py"

    @property
    def parts(self) -> list[Part]:
        return [part for check in self.checks for part in check.parts]

    def problem(self, variant: str | None = None) -> Problem:
        problem = problem_of(self.task, **self.overrides)
        return vary(problem_of(problem, **self.system), variant_key(variant))
