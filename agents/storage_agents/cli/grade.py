"""`storage-env grade`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from storage_agents.cli.common import JsonFlag, print_json, print_table, progress_bar, say
from storage_agents.cli.course import SettingsOption, VariantOption
from storage_env import checks
from storage_env.files import write_json

if TYPE_CHECKING:
    from storage_agents.course import Grade

_GRADEBOOK = Path("gradebook.csv")


def _file(text: str, *names: str) -> Any:
    return typer.Option(*names, metavar="FILE", help=text)


def grade(
    name: Annotated[str, typer.Argument(help="The assignment; see `course`.")],
    path: Annotated[
        Path | None, typer.Argument(help="A student's folder, or a folder of such folders.")
    ] = None,
    variant: VariantOption = None,
    variant_from: Annotated[
        str | None,
        typer.Option(
            metavar="WHAT", help="Each student's key: folder, or for --autograder email or sid."
        ),
    ] = None,
    settings: SettingsOption = None,
    out: Annotated[
        Path | None,
        _file(f"The gradebook; for a class, {_GRADEBOOK} by default.", "--out", "--csv"),
    ] = None,
    gradescope: Annotated[Path | None, _file("Also write Gradescope's results.json.")] = None,
    autograder: Annotated[Path | None, _file("Only build Gradescope's autograder zip.")] = None,
    jobs: Annotated[
        int | None, typer.Option(help="Submissions at a time; one for each core by default.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Grade a submission, or a class into a gradebook."""
    from storage_agents import course
    from storage_agents.course.grading.gradebook import is_class, loose_files

    chosen = course.read_settings(settings)
    assignment = chosen.assignment(name)
    if variant is not None and variant_from is not None:
        raise ValueError("Give --variant or --variant-from, not both.")
    if autograder:
        if path or out or gradescope:
            raise ValueError(
                "--autograder grades nothing; drop the folder, --out and --gradescope."
            )
        course.build_autograder(
            name, autograder, variant=variant, variant_from=variant_from, settings=chosen
        )
        if as_json:
            print_json({"assignment": name, "autograder": str(autograder)})
        else:
            say(f"Wrote {autograder}. Upload it to Gradescope as the assignment's autograder.")
        return
    if path is None:
        raise ValueError(f"Name the folder to grade, as in: storage-env grade {name} .")
    if variant_from is not None:
        checks.choice("--variant-from without --autograder", variant_from, ["folder"])
    if out and (out.suffix.lower() != ".csv" or out.is_dir()):
        raise ValueError(f"The gradebook must be a file whose name ends in .csv, unlike {out}.")

    if not is_class(assignment, path):
        key = path.resolve().name if variant_from else variant
        result = course.grade(name, path, variant=key, settings=chosen)
        if out:
            course.write_gradebook(out, [result])
        if gradescope:
            write_json(gradescope, course.gradescope_results(result))
        if as_json:
            print_json(result.as_dict())
        else:
            _print_grade(result)
        return

    if gradescope:
        raise ValueError(f"--gradescope takes one submission, but {path} holds folders of them.")
    if out is None and not as_json:
        if _GRADEBOOK.exists():
            raise ValueError(f"{_GRADEBOOK} exists; to replace it, add --out {_GRADEBOOK}.")
        out = _GRADEBOOK
    if skipped := loose_files(path):
        say(f"Only folders are graded, so these are skipped: {', '.join(skipped)}", stderr=True)
    with progress_bar("Grading") as advance:
        grades = course.grade_class(
            name,
            path,
            variant=variant,
            variant_from_folder=variant_from is not None,
            settings=chosen,
            jobs=jobs,
            progress=advance,
        )
    if out:
        course.write_gradebook(out, grades)
    if as_json:
        print_json({"assignment": name, "submissions": [each.as_dict() for each in grades]})
        return
    rows = [(each.submission, each.points, each.max_points, each.note) for each in grades]
    print_table(("Submission", "Points", "Of", "Note"), rows)
    say(f"Wrote {out}, which has the feedback.")


def _print_grade(result: "Grade") -> None:
    rows = [(p.name, f"{p.points:g}/{p.max_points:g}", p.feedback) for p in result.parts]
    print_table(("Part", "Points", "Feedback"), rows)
    say(f"Total: {result.points:g} of {result.max_points:g}. {result.note}".strip())
