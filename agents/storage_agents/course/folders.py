"""Writing a student's folder, or the solved one, from the materials."""

import ast
import dataclasses
import math
import re
import secrets
import shlex
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any

from storage_agents.course.assignment import Assignment
from storage_agents.course.settings import Settings
from storage_agents.course.variants import variant_key
from storage_env.files import PathLike, atomic_path
from storage_env.problem import Problem

HANDOUT = "handout.md"
_SOLVED = re.compile(r"^( *)# begin solution\n(.*?)^ *# end solution\n", re.MULTILINE | re.DOTALL)
_ANSWER = re.compile(r"^> .*\n(?:>.*\n)*", re.MULTILINE)
_UNFIT_FOR_FOLDER = re.compile(r'[\x00-\x1f<>:"/\\|?*]|^\.|^__|\.$')
_CONSTANT = re.compile(r"^([A-Z_]+)(: [^=]+)? = (.+?)(  # .*)?$", re.MULTILINE)


def write_folder(
    name: str,
    out: PathLike,
    *,
    variant: str | None = None,
    solution: bool = False,
    settings: Settings | None = None,
    force: bool = False,
) -> list[Path]:
    """Write an assignment's files into `out`. Only `force` replaces a file that differs."""
    return _write(_folder(name, Path(out), variant, solution, settings or Settings()), force)


def write_roster(
    name: str,
    out: PathLike,
    roster: PathLike,
    *,
    solution: bool = False,
    settings: Settings | None = None,
    force: bool = False,
) -> list[Path]:
    """Write a folder inside `out` for each line of the file `roster`, with it as the variant."""
    try:
        lines = [line.strip() for line in Path(roster).read_text("utf-8-sig").splitlines()]
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", "it is not UTF-8 text")
        raise ValueError(f"Cannot read {roster}: {reason}.") from error
    files: dict[Path, bytes] = {}
    seen = set()
    for line in filter(None, lines):
        if _UNFIT_FOR_FOLDER.search(line):
            raise ValueError(f"{roster} has the line {line!r}, which cannot be a folder's name.")
        if variant_key(line) in seen:
            raise ValueError(f"{roster} has {line!r} twice.")
        seen.add(variant_key(line))
        files |= _folder(name, Path(out, line), line, solution, settings or Settings())
    if not files:
        raise ValueError(f"{roster} is empty; give one student's key on each line.")
    return _write(files, force)


def write_new_settings(
    name: str, path: PathLike, *, settings: Settings | None = None, force: bool = False
) -> list[Path]:
    """Write an assignment's settings in full, with a fresh private seed."""
    fresh = dataclasses.replace(settings or Settings(), seed=secrets.randbits(63))
    return _write({Path(path): fresh.as_toml(name, with_seed=True).encode()}, force)


def _folder(
    name: str, out: Path, variant: str | None, solution: bool, settings: Settings
) -> dict[Path, bytes]:
    assignment, key = settings.assignment(name), variant_key(variant)
    problem, stem = assignment.problem(key), Path(assignment.script).stem
    constants = {"VARIANT": key} | _constants(problem)
    texts = {
        HANDOUT: _handout(assignment, _material(f"{stem}.md"), constants),
        "answers.md": _material(f"{stem}_answers.md"),
        assignment.script: _with_constants(_material(assignment.script), constants),
        "marks.toml": settings.as_toml(name, with_seed=False),
    }
    left = r"\2" if solution else r"\1raise NotImplementedError  # your code goes here\n"
    texts[assignment.script] = _SOLVED.sub(left, texts[assignment.script])
    if not solution:
        texts["answers.md"] = _ANSWER.sub("> Your answer.\n", texts["answers.md"])
    contents = {file: text.encode() for file, text in texts.items()}
    if solution:
        contents |= assignment.solved_files(problem)
    return {out / file: content for file, content in contents.items()}


def _write(files: dict[Path, bytes], force: bool) -> list[Path]:
    for path, content in files.items():
        if not force and path.is_file() and path.read_bytes() != content:
            raise ValueError(
                f"{path} exists and may hold someone's work; choose another place, or add --force."
            )
    for path, content in files.items():
        with atomic_path(path) as scratch:
            scratch.write_bytes(content)
    return list(files)


def written_for(script: Path) -> str | None:
    """The variant that a script says it has. It is read, never run, and serves only for a hint."""
    try:
        with script.open(encoding="utf-8", errors="replace") as file:
            values = {match[1]: match[3] for match in _CONSTANT.finditer(file.read(2**16))}
        return variant_key(ast.literal_eval(values["VARIANT"]))
    except Exception:  # a student's text can fail to parse in any way
        raise LookupError(f"{script} names no variant.") from None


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
