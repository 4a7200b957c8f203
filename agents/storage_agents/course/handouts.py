"""The files of a student's folder, or of the solved one, made from the materials."""

import ast
import math
import re
import shlex
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from storage_agents.course.assignment import Assignment
from storage_agents.course.settings import Settings
from storage_agents.course.variants import variant_key
from storage_env.problem import Problem

HANDOUT = "handout.md"
_SOLVED = re.compile(r"^( *)# begin solution\n(.*?)^ *# end solution\n", re.MULTILINE | re.DOTALL)
_ANSWER = re.compile(r"^> .*\n(?:>.*\n)*", re.MULTILINE)
_CONSTANT = re.compile(r"^([A-Z_]+)(: [^=]+)? = (.+?)(  # .*)?$", re.MULTILINE)


def folder_files(
    name: str, variant: str | None, solution: bool, settings: Settings
) -> dict[str, bytes]:
    """The name and content of each file."""
    assignment, key = settings.assignment(name), variant_key(variant)
    problem, stem = assignment.problem(key), Path(assignment.script).stem
    constants = {"VARIANT": key} | _constants(problem)
    answers = _material(f"{stem}_answers.md")
    texts = {
        HANDOUT: _handout(assignment, _material(f"{stem}.md"), constants),
        "answers.md": answers if solution else _ANSWER.sub("> Your answer.\n", answers),
        assignment.script: _with_constants(script_text(assignment.script, solution), constants),
        "marks.toml": settings.as_toml(name, with_seed=False),
    }
    contents = {file: text.encode() for file, text in texts.items()}
    return contents | (assignment.solved_files(problem) if solution else {})


def script_text(script: str, solved: bool) -> str:
    """The solution or the starter, with the default system's constants."""
    left = r"\2" if solved else r"\1raise NotImplementedError  # your code goes here\n"
    return _SOLVED.sub(left, _material(script))


def written_for(text: str) -> str | None:
    """The variant that a script says it has. It is read, never run, and serves only for a hint."""
    try:
        values = {match[1]: match[3] for match in _CONSTANT.finditer(text[: 2**16])}
        return variant_key(ast.literal_eval(values["VARIANT"]))
    except Exception:  # a student's text can fail to parse in any way
        raise LookupError("The script names no variant.") from None


def _material(file: str) -> str:
    return (resources.files("storage_agents.course.materials") / file).read_text("utf-8")


def _constants(problem: Problem) -> dict[str, float]:
    source = problem.source.recipe()
    values = problem.system._asdict() | {"laplace_scale": source["scale"]}
    values |= {name: source[name] for name in ("amplitude", "peak_hour") if name in source}
    return {name.upper(): value for name, value in values.items() if math.isfinite(value)}


def _with_constants(script: str, constants: dict[str, Any]) -> str:
    def line(match: re.Match[str]) -> str:
        if match[1] not in constants:
            return match[0]
        # Escaped, so that no key can pass for the comment after it.
        value = repr(constants[match[1]]).replace("#", r"\x23")
        return f"{match[1]}{match[2] or ''} = {value}{match[4] or ''}"

    return _CONSTANT.sub(line, script)


def _quoted(key: str) -> str:
    # Where they are safe, double quotes work in the shells of Windows too.
    return f'"{key}"' if re.fullmatch(r"[\w .,'@+-]+", key) else shlex.quote(key)


def _handout(assignment: Assignment, template: str, constants: dict[str, Any]) -> str:
    key = constants["VARIANT"]
    command = f"storage-env grade {assignment.name} . --settings marks.toml"
    if key is not None:
        command += f" --variant={_quoted(key)}"
    rows = ["| Part | Marks | What is measured | No marks at | Full marks at |", "|---" * 5 + "|"]
    rows += [
        f"| `{part.name}` | {part.marks:g} | {part.measure} | {part.zero:g} | {part.full:g} |"
        for part in assignment.parts
    ]
    limits = assignment.limits
    marks = Template(_material("marks.md")).substitute(
        table="\n".join(rows), command=command, handed_in=assignment.handed_in
    )
    if limits:
        marks += "\n" + Template(_material("rules.md")).substitute(
            seconds=f"{limits.seconds:g}", memory_mb=limits.memory_mb
        )
    numbers = {name: f"{value:.6g}" for name, value in constants.items() if name != "VARIANT"}
    return Template(template).substitute(numbers, marks=marks.rstrip())
