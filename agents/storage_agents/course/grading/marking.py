"""Grading one submission."""

import contextlib
import dataclasses
import functools
import math
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from storage_agents.course import handouts
from storage_agents.course.assignment import Assignment, Attempt, Check, Part
from storage_agents.course.assignments.deep_rl import is_from_train, largest_weights
from storage_agents.course.collecting import archives
from storage_agents.course.collecting.choosing import Choice, choose, helpers
from storage_agents.course.collecting.scripts import decoded, read_script
from storage_agents.course.grading.similarity import Traits, from_shipped, shapes
from storage_agents.course.running.process import Fault, LoadFault, Program, Student, started
from storage_agents.course.running.worker import UNDEFINED, UNWRITTEN
from storage_agents.course.settings import Settings
from storage_agents.course.variants import variant_key
from storage_env.files import PathLike

_MOST_NAMED = 3


@dataclasses.dataclass(frozen=True)
class Mark:
    """One part of a `Grade`.

    Attributes:
        name, points, max_points: The part, the marks that it earned, and the most that it could.
        value: What was measured, or None if that failed.
        feedback: The words for the student.
    """

    name: str
    points: float
    max_points: float
    value: float | None
    feedback: str


@dataclasses.dataclass(frozen=True)
class Grade:
    """One submission's result.

    Attributes:
        assignment, submission, variant: What was set, the submission's title, and its variant.
        points, max_points, parts: The total, the most possible, and a `Mark` for each part.
        note: Concerns the submission as a whole, and is mostly empty.
        file: The one that was graded.
        similarity: For the instructor: whose work this also is. It never changes a mark.
        name, number, late: From a course site's download and the roster, where they tell.
        handed_in: False for a student on the roster who has no submission.
        review: For the instructor: what the grader could not run or find, and so may be right.
    """

    assignment: str
    submission: str
    variant: str | None
    points: float
    max_points: float
    note: str
    parts: list[Mark]
    file: str = ""
    similarity: str = ""
    name: str = ""
    number: str = ""
    late: bool | None = None
    handed_in: bool = True
    review: str = ""

    def as_dict(self) -> dict[str, Any]:
        """Return the fields in JSON-able form."""
        return dataclasses.asdict(self)


def grade(
    name: str, folder: PathLike, *, variant: str | None = None, settings: Settings | None = None
) -> Grade:
    """Return the `Grade` of one student's `folder`, zip or file. A fault in it only costs marks.

    `name`, `variant` and `settings` are as for `write_folder`.
    """
    settings, path = settings or Settings(), Path(folder)
    settings.assignment(name).problem(variant)
    with archives.listing(path) as entries:
        contents = archives.contents(entries)
    return grade_contents(name, path.resolve().name, contents, variant, settings)[0]


def grade_contents(
    name: str, title: str, contents: archives.Contents, variant: str | None, settings: Settings
) -> tuple[Grade, Traits]:
    """The grade, and what the work is compared by."""
    assignment, key = settings.assignment(name), variant_key(variant)
    choice = choose(contents.files, assignment.handed_in)
    written = choice if assignment.limits else choose(contents.files, assignment.script)
    script = written and written.script
    # A copy of another's folder keeps the other's constants, and so still loses marks.
    claimed = handouts.written_for(script.text, key) if script else key
    notes = contents.problems[:_MOST_NAMED]
    if written and claimed != key:
        notes.append(_variant_note(written.file.path.name, claimed, key))
    skipped = ""
    if choice is None:
        reason = " ".join([_missing(assignment, contents), *contents.problems[:1]])
        marks = [_failed(part, reason) for part in assignment.parts]
        notes.insert(0, _missing(assignment, contents))
    else:
        work = _Work(assignment, contents, choice, claimed)
        marks = work.marks(key, settings.seed)
        notes += [choice.note, skipped := work.skipped(), work.changes()]
    traits = Traits(shapes(script.tree, assignment.script) if script else {})
    review = _review(marks, skipped) if contents.names else ""
    if choice and not choice.script:
        content = choice.file.content
        traits = Traits(traits.shapes, largest_weights(content), is_from_train(content))
        if not traits.shapes:
            notes.append(f"The training script, {assignment.script}, is missing or not written.")
            review += f" {notes[-1]}"
    notes.append(_answers_note(assignment, contents))
    result = Grade(
        assignment=name,
        submission=printable(title),
        variant=key and printable(key),
        points=round(math.fsum(mark.points for mark in marks), 6),
        max_points=round(math.fsum(mark.max_points for mark in marks), 6),
        note=printable(" ".join(filter(None, notes))),
        parts=marks,
        file=printable(str(choice.file.path)) if choice else "",
        similarity=from_shipped(assignment, traits),
        review=review.strip(),
    )
    return result, traits


def printable(text: str) -> str:
    """One line without control characters, which could steer a terminal or break a CSV."""
    return "".join(each if each.isprintable() else " " for each in text)


def _missing(assignment: Assignment, contents: archives.Contents) -> str:
    held = ", ".join(name[:100] for name in contents.names[:_MOST_NAMED])
    more = len(contents.names) - _MOST_NAMED
    holds = f", which holds {held}{f' and {more} more' * (more > 0)}" if held else ""
    return f"{assignment.handed_in} is missing from the submission{holds}."


def _review(marks: list[Mark], skipped: str) -> str:
    failed = [mark for mark in marks if mark.value is None and UNWRITTEN not in mark.feedback]
    if not failed:
        lost = skipped and any(mark.points < mark.max_points for mark in marks)
        return "Marks were lost, and the grader skipped some of the code." if lost else ""
    names, worth = ", ".join(each.name for each in failed), sum(each.max_points for each in failed)
    return f"The grader could not run {names} ({worth:g} marks). {failed[0].feedback}"


def _answers_note(assignment: Assignment, contents: archives.Contents) -> str:
    """Any file with answers in its name will do, such as a PDF."""
    named = {name for name in contents.names if "answers" in name.rpartition("/")[2].lower()}
    blank = handouts.answers_text(assignment, solved=False).split()
    untouched = {
        str(f.path)
        for f in contents.files
        if str(f.path) in named and decoded(f.content).split() == blank
    }
    if named - untouched:
        return ""
    return f"{handouts.ANSWERS} {'has no answers yet' if named else 'is missing'}."


def _variant_note(file: str, claimed: str | None, key: str | None) -> str:
    theirs, ours = (
        "the default system" if each is None else f"variant {each!r:.80}" for each in (claimed, key)
    )
    return (
        f"{file} was written for {theirs}, but is graded on {ours}; start from the folder for "
        "that one, or check --variant."
    )


def _imports(text: str, file: str) -> bool:
    return bool(re.search(rf"\b(from|import) {file.removesuffix('.py')}\b", text))


class _Work:
    """The chosen file with its helpers, before the checks."""

    def __init__(
        self,
        assignment: Assignment,
        contents: archives.Contents,
        choice: Choice,
        claimed: str | None,
    ) -> None:
        self._assignment, self._choice = assignment, choice
        main, scripts, failures = assignment.handed_in, {}, []
        if script := choice.script:
            beside = helpers(contents.files, choice.file)
            scripts = {name: read_script(file.content) for name, file in beside.items()}
            imported = [name for name in scripts if _imports(script.text, name)]
            if main in imported:  # as a notebook may, for the starter's constants
                main = "handed_in_work.py"
            scripts[main] = script
            failures = [
                f"Loading {name} raised {error} ({name}, line {line})."
                for name in (main, *imported)
                for line, error in scripts[name].errors
            ]
        texts = {name: each.text for name, each in scripts.items()}
        self._program = Program(main, texts, handouts.constants_of(assignment, claimed), failures)

    def marks(self, key: str | None, seed: int) -> list[Mark]:
        marks: list[Mark] = []
        try:
            for check in self._assignment.checks:
                marks += self._run(check, key, seed)
        except LoadFault as fault:
            reason = self._as_saved(str(fault))
            marks += [_failed(part, reason) for part in self._assignment.parts[len(marks) :]]
        return marks

    def skipped(self) -> str:
        """Words on the statements that failed while loading, which every check meets anew."""
        failures = list(dict.fromkeys(self._program.failures))[:_MOST_NAMED]
        if any("SyntaxError" in each for each in failures):
            failures.append(f"The grader runs Python {handouts.PYTHON}, and reads no newer syntax.")
        return self._as_saved(" ".join(["Skipped what failed:", *failures])) if failures else ""

    def changes(self) -> str:
        """Words on the global constants that were changed while loading."""
        return self._as_saved(" ".join(self._program.changes))

    def _as_saved(self, text: str) -> str:
        """With the file's name, and a notebook's cells, as the student knows them."""
        script, main = self._choice.script, self._program.main
        if script is None:
            return text
        return re.sub(
            rf"(?<!\w){re.escape(main)}(?:, line (\d{{1,9}}))?",
            lambda m: (
                self._choice.file.path.name + (f", {script.place(int(m[1]))}" if m[1] else "")
            ),
            text,
        )

    def _run(self, check: Check, key: str | None, seed: int) -> list[Mark]:
        marks: list[Mark] = []
        limits, problem = self._assignment.limits, self._assignment.problem(key)
        with contextlib.ExitStack() as stack, warnings.catch_warnings(action="ignore"):

            @functools.cache
            def start() -> Student:
                assert limits is not None
                return stack.enter_context(started(self._program, limits))

            try:
                for mark in _marks(check, Attempt(problem, self._choice.file.content, seed, start)):
                    if limits:
                        start().audit()
                    marks.append(mark)
            except LoadFault:
                raise
            except Fault as fault:
                reason = self._as_saved(str(fault))
                if UNDEFINED in reason or re.search("(Name|Import|Attribute)Error", reason):
                    reason = f"{reason} {self.skipped()}".strip()
            except Exception as error:  # one odd submission must not stop a class
                reason = (
                    f"The grader failed here ({error!r:.200}); ask for this part to be checked."
                )
            else:
                return marks
        return marks + [_failed(part, reason) for part in check.parts[len(marks) :]]


def _marks(check: Check, attempt: Attempt) -> Iterator[Mark]:
    for part, finding in zip(check.parts, check.judge(attempt), strict=True):
        value, feedback = float(finding.value), finding.summary
        if not math.isfinite(value):
            raise Fault("Your answer is so large that its error cannot be worked out.")
        points = part.points(value)
        if points < part.marks:
            bound = "at least" if part.full > part.zero else "at most"
            feedback += f" Full marks need {bound} {part.full:g}. {finding.advice()}"
        yield Mark(part.name, points, part.marks, value, printable(feedback.strip()))


def _failed(part: Part, reason: str) -> Mark:
    return Mark(part.name, 0.0, part.marks, None, printable(reason))
