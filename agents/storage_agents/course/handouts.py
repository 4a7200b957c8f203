"""The files of a student's folder, or of the solved one, made from the materials."""

import ast
import re
import shlex
import sys
from importlib import resources
from string import Template
from typing import Any

from storage_agents.course.assignment import Assignment
from storage_agents.course.settings import Settings
from storage_agents.course.variants import variant_key
from storage_env import __version__

HANDOUT, ANSWERS = "handout.md", "answers.md"
PYTHON = "{}.{}".format(*sys.version_info)
_SOLVED = re.compile(r"^( *)# begin solution\n(.*?)^ *# end solution\n", re.MULTILINE | re.DOTALL)
_ANSWER = re.compile(r"^> .*\n(?:>.*\n)*", re.MULTILINE)
_CONSTANT = re.compile(r"^([A-Z_]+)(: [^=]+)? = (.+?)(  # .*)?$", re.MULTILINE)


def folder_files(
    name: str, variant: str | None, solution: bool, settings: Settings
) -> dict[str, bytes]:
    """The name and content of each file."""
    assignment, key = settings.assignment(name), variant_key(variant)
    constants = {"VARIANT": key} | constants_of(assignment, key)
    texts = {
        HANDOUT: _handout(assignment, constants, settings.install),
        ANSWERS: answers_text(assignment, solution),
        assignment.script: _with_constants(script_text(assignment.script, solution), constants),
        "marks.toml": settings.as_toml(name, with_seed=False),
    }
    contents = {file: text.encode() for file, text in texts.items()}
    return contents | (assignment.solved_files(assignment.problem(key)) if solution else {})


def script_text(script: str, solved: bool) -> str:
    """The solution or the starter, with the default system's constants."""
    left = r"\2" if solved else r"\1raise NotImplementedError  # your code goes here\n"
    return _SOLVED.sub(left, _material(script))


def answers_text(assignment: Assignment, solved: bool) -> str:
    """The questions, with model answers and a rubric or with room for the student's."""
    text = _material(assignment.script.replace(".py", "_answers.md"))
    return text if solved else _ANSWER.sub("> Your answer.\n", text)


def written_for(text: str, default: str | None) -> str | None:
    """The variant that a script says it has, if it says. The script is read, never run."""
    try:
        values = {match[1]: match[3] for match in _CONSTANT.finditer(text[: 2**16])}
        return variant_key(ast.literal_eval(values["VARIANT"]))
    except Exception:  # a student's text can fail to parse in any way
        return default


def _material(file: str) -> str:
    return (resources.files("storage_agents.course.materials") / file).read_text("utf-8")


def constants_of(assignment: Assignment, key: str | None) -> dict[str, float]:
    """The values of the constants at the top of a variant's starter."""
    problem = assignment.problem(key)
    source = problem.source.recipe()
    values = problem.system._asdict() | {"laplace_scale": source["scale"]}
    values |= {name: source[name] for name in ("amplitude", "peak_hour") if name in source}
    names = [match[1] for match in _CONSTANT.finditer(_material(assignment.script))]
    return {name: values[name.lower()] for name in names if name.lower() in values}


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


def _setup(assignment: Assignment, install: str | None) -> str:
    source = install or f"storage_env-{__version__}-py3-none-any.whl"
    extra = "" if assignment.limits else "[train]"
    if re.match(r"[a-z][a-z+]+://", source):
        first, package = "In this folder, run", f"storage-env{extra} @ {source}"
    elif source.endswith(".whl"):
        source = re.split(r"[/\\]", source)[-1]  # the instructor's folders are not the student's
        first, package = (
            f"Put `{source}`, from your instructor, in this folder and run",
            source + extra,
        )
    else:
        source = ""
    # The text goes into a page and then into a shell, and must stay text in both.
    if not re.fullmatch(r"[\w.:/@+~=?&#%-]+", source):
        raise ValueError(
            "--install takes a wheel (.whl), or an address such as git+https://... without spaces "
            f"or quotes, not {install!r:.100}."
        )
    return Template(_material("setup.md")).substitute(python=PYTHON, first=first, package=package)


def _handout(assignment: Assignment, constants: dict[str, Any], install: str | None) -> str:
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
    files = ", ".join(f"`{f}`" for f in dict.fromkeys([assignment.handed_in, assignment.script]))
    marks = Template(_material("marks.md")).substitute(
        table="\n".join(rows), command=command, handed_in=files
    )
    if limits:
        marks += "\n" + Template(_material("rules.md")).substitute(
            seconds=f"{limits.seconds:g}", memory_mb=limits.memory_mb, python=PYTHON
        )
    numbers = {name: f"{value:.6g}" for name, value in constants.items() if name != "VARIANT"}
    template = Template(_material(assignment.script.replace(".py", ".md")))
    setup = _setup(assignment, install).rstrip()
    return template.substitute(numbers, setup=setup, marks=marks.rstrip())
