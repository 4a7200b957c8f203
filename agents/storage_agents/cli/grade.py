"""`storage-env grade`."""

import contextlib
import datetime
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from storage_agents.cli.common import JsonFlag, print_json, print_table, progress_bar, say
from storage_agents.cli.course import (
    EncodingOption,
    KeyOption,
    SettingsOption,
    VariantOption,
    roster_from,
)
from storage_env.files import all_or_none, write_json

if TYPE_CHECKING:
    from storage_agents.course import Grade

_GRADEBOOK = Path("gradebook.csv")


def _file(text: str, *names: str) -> Any:
    return typer.Option(*names, metavar="FILE", help=text)


def grade(
    name: Annotated[str, typer.Argument(help="The assignment; see `course`.")],
    path: Annotated[
        Path | None, typer.Argument(help="A class's download, or a student's work.")
    ] = None,
    variant: VariantOption = None,
    variant_from: Annotated[
        str | None,
        typer.Option(
            metavar="WHAT",
            help="Each student's key: folder, number or roster; for --autograder, email or sid.",
        ),
    ] = None,
    settings: SettingsOption = None,
    out: Annotated[
        Path | None,
        _file(f"The gradebook; for a class, {_GRADEBOOK} by default.", "--out", "--csv"),
    ] = None,
    feedback: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write a text file for each student.")
    ] = None,
    roster: Annotated[Path | None, _file("The class list, for names and who is missing.")] = None,
    key: KeyOption = None,
    encoding: EncodingOption = None,
    due: Annotated[
        str | None, typer.Option(metavar="TIME", help="For Blackboard, as in '2031-03-01 17:00'.")
    ] = None,
    canvas: Annotated[Path | None, _file("Also write grades that Canvas imports.")] = None,
    column: Annotated[
        str | None, typer.Option(metavar="TITLE", help="The assignment's title on Canvas.")
    ] = None,
    moodle: Annotated[Path | None, _file("Also write a grading worksheet for Moodle.")] = None,
    gradescope: Annotated[Path | None, _file("Also write Gradescope's results.json.")] = None,
    autograder: Annotated[Path | None, _file("Only build Gradescope's autograder zip.")] = None,
    jobs: Annotated[
        int | None, typer.Option(help="Submissions at a time; one for each core by default.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Grade a submission, or a class into a gradebook."""
    from storage_agents import course
    from storage_agents.course.collecting.submissions import collected
    from storage_agents.course.grading import classes, roster_matching
    from storage_agents.course.grading.gradebook import SiteImport, write_feedback
    from storage_agents.course.grading.marking import printable
    from storage_agents.course.grading.rehearsal import check_system

    chosen = course.read_settings(settings)
    assignment = chosen.assignment(name)
    if autograder:
        if path or out or feedback or gradescope or roster or canvas or moodle or due:
            raise ValueError(
                "--autograder grades nothing; drop the folder and the options for grading."
            )
        course.build_autograder(
            name, autograder, variant=variant, variant_from=variant_from, settings=chosen
        )
        if as_json:
            print_json({"assignment": name, "autograder": str(autograder)})
        else:
            say(f"Wrote {autograder}. Upload it to Gradescope as the assignment's autograder.")
            own = f"YOUR_{variant_from.upper()}" if variant_from else variant
            check = ["storage-env", "course", name, "--solution", "--out", "check"]
            check += [f"--settings={settings}"] * bool(settings) + [f"--variant={own}"] * bool(own)
            say(f"To check it, submit the folder that this writes: {shlex.join(check)}")
        return
    if path is None:
        raise ValueError(f"Name the folder to grade, as in: storage-env grade {name} .")
    if column and not canvas:
        raise ValueError("--column names a column for Canvas, so add --canvas FILE.")
    sites = {site: file for site, file in (("Canvas", canvas), ("Moodle", moodle)) if file}
    _check_outputs([out, *sites.values()], roster)
    if feedback and any(each.is_file() for each in (feedback, *feedback.parents)):
        raise ValueError(f"--feedback takes a folder, but {feedback} is a file or lies under one.")
    students, deadline = roster_from(roster, key, encoding), _deadline(due)
    classes.check_options(variant, variant_from, students, jobs)

    with collected(assignment, path, known=roster_matching.known_numbers(students)) as download:
        is_class = download.is_class or students is not None
        if is_class and gradescope:
            raise ValueError(f"--gradescope takes one submission, but {path} holds a class's.")
        if is_class and feedback and feedback.resolve().is_relative_to(path.resolve()):
            raise ValueError(f"--feedback takes a folder outside {path}, which is never changed.")
        if is_class and out is None and not as_json:
            if _GRADEBOOK.exists():
                raise ValueError(f"{_GRADEBOOK} exists; to replace it, add --out {_GRADEBOOK}.")
            _check_outputs([out := _GRADEBOOK, *sites.values()], roster)
        matches = roster_matching.match_roster(download.submissions, students, deadline)
        imports = {site: SiteImport(site, matches, students, column or name) for site in sites}
        if is_class:
            check_system(name, chosen)
        skipped = [printable(each) for each in download.skipped if not each.endswith(".csv")]
        if skipped:
            say(f"These belong to no student, and are skipped: {', '.join(skipped)}", stderr=True)
        with progress_bar("Grading") as advance:
            options = (jobs, advance) if is_class else (1, lambda done, total: None)
            grades = classes.grade_matches(name, matches, variant, variant_from, chosen, *options)

    with all_or_none():
        if out:
            course.write_gradebook(out, grades)
        if feedback:
            write_feedback(feedback, grades)
        if gradescope:
            write_json(gradescope, course.gradescope_results(grades[0]))
        maxima = {site: planned.write(sites[site], grades) for site, planned in imports.items()}
    for site, planned in imports.items():
        if left_out := ", ".join(planned.left_out):
            say(f"{sites[site]} leaves out these, so enter them by hand: {left_out}", stderr=True)
    if as_json and is_class:
        handed_in = [each.as_dict() for each in grades if each.handed_in]
        missing = [{"name": g.name, "number": g.number} for g in grades if not g.handed_in]
        print_json(
            {"assignment": name, "submissions": handed_in, "missing": missing, "skipped": skipped}
        )
    elif as_json:
        print_json(grades[0].as_dict())
    elif is_class:
        _print_class(grades)
        written = [
            f"the gradebook {out}",
            *([f"feedback files in {feedback}/"] if feedback else []),
        ]
        written += [f"{sites[site]}, out of {most:g}" for site, most in maxima.items()]
        say(f"Wrote {'; '.join(map(str, written))}.")
    else:
        _print_grade(grades[0])


def _check_outputs(files: list[Path | None], roster: Path | None) -> None:
    taken = [roster.resolve()] if roster else []
    for file in filter(None, files):
        if file.suffix.lower() != ".csv" or file.is_dir():
            raise ValueError(f"A gradebook must be a file whose name ends in .csv, unlike {file}.")
        if file.resolve() in taken:
            raise ValueError(f"{file} is named twice; the roster and each output need their own.")
        if blocked := [parent for parent in file.parents if parent.is_file()]:
            raise ValueError(f"Cannot write {file}: {blocked[0]} is a file, not a folder.")
        taken.append(file.resolve())


def _deadline(text: str | None) -> datetime.datetime | None:
    """A day or a minute lasts to its end."""
    if text is None:
        return None
    for ending in ("", ":59", " 23:59:59"):
        with contextlib.suppress(ValueError):
            return datetime.datetime.strptime(text.replace("T", " ") + ending, "%Y-%m-%d %H:%M:%S")
    raise ValueError(f"--due takes the site's local time, as in '2031-03-01 17:00', not {text!r}.")


def _print_class(grades: list["Grade"]) -> None:
    rows = []
    for each in grades:
        flags = ["Review by hand." * bool(each.review), "Late." * bool(each.late)]
        note = " ".join(filter(None, [*flags, each.review, each.note, each.similarity]))
        who = f"{each.name} ({each.number})" if each.name else each.submission
        rows.append((who, each.points, each.max_points, note))
    print_table(("Submission", "Points", "Of", "Note"), rows)
    if count := sum(bool(each.review) for each in grades):
        say(f"Review {count} by hand, since work that the grader could not run may be right.")


def _print_grade(result: "Grade") -> None:
    rows = [(p.name, f"{p.points:g}/{p.max_points:g}", p.feedback) for p in result.parts]
    print_table(("Part", "Points", "Feedback"), rows)
    say(f"Total: {result.points:g} of {result.max_points:g}. {result.note}".strip())
    if result.similarity:
        say(result.similarity)
