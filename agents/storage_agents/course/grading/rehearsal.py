"""Grading the worked solution, to show that an assignment can be done as it is set."""

from pathlib import PurePosixPath

from storage_agents.course.collecting.archives import Contents, File
from storage_agents.course.grading.marking import Grade, grade_contents
from storage_agents.course.handouts import folder_files
from storage_agents.course.settings import Settings

_checked: set[str] = set()  # settings that have passed, since a class may be written in a loop


def rehearse(name: str, settings: Settings) -> Grade:
    solved = folder_files(name, None, True, settings)
    files = [File(PurePosixPath(file), content) for file, content in solved.items()]
    return grade_contents(name, "solution", Contents(files, [], []), None, settings)[0]


def check_system(name: str, settings: Settings) -> None:
    """Refuse an instructor's system on which the worked solution would lose marks."""
    assignment, text = settings.assignment(name), settings.as_toml(name, with_seed=True)
    if not assignment.system or not assignment.check_solution or text in _checked:
        return
    for part, mark in zip(assignment.parts, rehearse(name, settings).parts, strict=True):
        if mark.points == mark.max_points:
            continue
        opening = f"On the system in the settings, the worked solution of {name}"
        if mark.value is None:
            raise ValueError(f"{opening} fails in {part.name}: {mark.feedback}")
        raise ValueError(
            f"{opening} measures {mark.value:.4g} in {part.name}, where full marks need "
            f"{part.full:g}; change the system or {name}.{part.name}.full, or if a solution of "
            f"your own gets there, set {name}.check_solution = false."
        )
    _checked.add(text)
