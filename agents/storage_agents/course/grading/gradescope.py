"""Gradescope's `results.json`, and the autograder zip whose `run_autograder` calls `main`.

The formats are those of https://gradescope-autograders.readthedocs.io/en/latest/specs/.
"""

import json
import re
import zipfile
from collections.abc import Iterator
from importlib import metadata, resources
from pathlib import Path
from string import Template
from typing import Any

from storage_agents.course.grading.marking import Grade, grade
from storage_agents.course.grading.rehearsal import check_system, rehearse
from storage_agents.course.handouts import PYTHON
from storage_agents.course.settings import Settings, read_settings
from storage_env import checks
from storage_env.files import PathLike, atomic_path, read_json, write_json

USER_FIELDS = ("email", "sid")
_FORMAT, _VERSION = "storage-env-autograder", 1
_PACKAGES = ("storage_env", "storage_baselines", "storage_agents")


def gradescope_results(result: Grade) -> dict[str, Any]:
    """Return the contents of Gradescope's `results.json` for `result`, a `Grade`.

    All text is plain, since some comes from the student. The notes for staff are in `extra_data`,
    since a hidden test would hide the total from the student.
    """
    tests = [
        {
            "name": part.name,
            "number": str(number),
            "score": part.points,
            "max_score": part.max_points,
            "status": "passed" if part.points == part.max_points else "failed",
            "output": part.feedback,
        }
        for number, part in enumerate(result.parts, 1)
    ]
    return {
        "score": result.points,
        "output": f"{result.points:g} of {result.max_points:g} points. {result.note}".strip(),
        "output_format": "text",
        "test_output_format": "text",
        "stdout_visibility": "hidden",
        "extra_data": {"similarity": result.similarity, "review": result.review},
        "tests": tests,
    }


def build_autograder(
    name: str,
    path: PathLike,
    *,
    variant: str | None = None,
    variant_from: str | None = None,
    settings: Settings | None = None,
) -> None:
    """Write Gradescope's autograder zip, with this installation's packages and pinned dependencies.

    Args:
        name, variant, settings: As for `write_folder`.
        path: The zip file to write.
        variant_from: `"email"` or `"sid"`, to take each student's own variant from Gradescope.
    """
    settings = settings or Settings()
    settings.assignment(name).problem(variant)
    if variant_from is not None:
        checks.choice("--variant-from for Gradescope", variant_from, USER_FIELDS)
        if variant is not None:
            raise ValueError("Give --variant or --variant-from, not both.")
    check_system(name, settings)
    job = {"assignment": name, "variant": variant, "variant_from": variant_from}
    scripts = resources.files("storage_agents.course.grading")
    texts = {
        "setup.sh": Template((scripts / "setup.sh").read_text("utf-8")).safe_substitute(
            python_version=PYTHON
        ),
        "run_autograder": (scripts / "run_autograder").read_text("utf-8"),
        "requirements.txt": "".join(_requirements()),
        "settings.toml": settings.as_toml(name, with_seed=True),
        "autograder.json": json.dumps({"format": _FORMAT, "format_version": _VERSION} | job),
    }
    contents = {file: text.encode() for file, text in texts.items()} | dict(_package_files())
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for file, content in contents.items():
            entry = zipfile.ZipInfo(file)
            entry.create_system = 3  # Unix, so that the mode counts even if built on Windows
            entry.external_attr = (0o100755 if content.startswith(b"#!") else 0o100644) << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def _requirements() -> Iterator[str]:
    for requirement in metadata.requires("storage-env") or ():
        if ";" not in requirement:  # the extras are not needed to grade
            name = re.split(r"[^\w.-]", requirement)[0]
            yield f"{name}=={metadata.version(name).partition('+')[0]}\n"


def _package_files() -> Iterator[tuple[str, bytes]]:
    for package in _PACKAGES:
        root = Path(str(resources.files(package)))
        for file in sorted(root.rglob("*")):
            inner = file.relative_to(root)
            if file.is_file() and not any(p.startswith((".", "__pycache__")) for p in inner.parts):
                yield f"packages/{package}/{inner.as_posix()}", file.read_bytes()


def main(step: str, root: str) -> None:
    """`rehearse` while the image is built, or `grade`, in Gradescope's folder `root`."""
    source = Path(root, "source")
    job = read_json(source / "autograder.json", _FORMAT, _VERSION)
    name, settings = job["assignment"], read_settings(source / "settings.toml")
    if step == "rehearse":
        # Grading the solution shows that the image works, and compiles the physics just once.
        result = rehearse(name, settings)
        print(f"The worked solution earns {result.points:g} of {result.max_points:g} points.")
        if failed := [part.feedback for part in result.parts if part.value is None]:
            raise SystemExit(failed[0])
        return
    try:
        variant = _student_key(root, job["variant_from"]) if job["variant_from"] else job["variant"]
        results = gradescope_results(
            grade(name, Path(root, "submission"), variant=variant, settings=settings)
        )
    except ValueError as error:
        results = {"score": 0, "output": f"Not graded; tell your instructor. {error}"}
    write_json(Path(root, "results", "results.json"), results)
    for note in filter(None, results.get("extra_data", {}).values()):
        print(f"For staff: {note}")  # only they see the autograder's output


def _student_key(root: str, field: str) -> str:
    """The field of the submitter, or in a group the first in alphabetical order."""
    try:
        users = json.loads(Path(root, "submission_metadata.json").read_bytes())["users"]
        return min(str(user[field]).lower() for user in users if user.get(field))
    except (OSError, LookupError, ValueError):
        raise ValueError(
            f"The variant comes from the student's {field}, which Gradescope did not give."
        ) from None
