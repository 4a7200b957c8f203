"""Assignments to hand out, and their grader. See `docs/course.md` and `docs/grading.md`."""

from storage_agents.course.assignments import ASSIGNMENTS
from storage_agents.course.folders import write_folder
from storage_agents.course.grading.classes import grade_class
from storage_agents.course.grading.gradebook import write_gradebook
from storage_agents.course.grading.gradescope import build_autograder, gradescope_results
from storage_agents.course.grading.marking import Grade, grade
from storage_agents.course.settings import Settings, read_settings

__all__ = [
    "ASSIGNMENTS",
    "Grade",
    "Settings",
    "build_autograder",
    "grade",
    "grade_class",
    "gradescope_results",
    "read_settings",
    "write_folder",
    "write_gradebook",
]
