"""Matching a class's submissions to its roster, by number and never by name."""

import dataclasses
import datetime
import re
import unicodedata
from collections.abc import Sequence

from storage_agents.course.collecting.submissions import Submission
from storage_agents.course.rosters import Roster, Row
from storage_agents.course.variants import variant_key

# Where each site's own export has the number that its downloads carry.
_NUMBER_COLUMNS = {
    "Canvas": ("Canvas ID", "ID"),
    "Moodle": ("Identifier",),
    "Blackboard": ("Username",),
}


@dataclasses.dataclass
class Match:
    """A row of the gradebook: a submission, a student on the roster, or both."""

    submission: Submission | None
    row: Row | None
    name: str
    number: str
    key: str = ""  # from the roster
    late: bool | None = None
    note: str = ""


def known_numbers(roster: Roster | None) -> set[str]:
    """What a number in a file's name might be."""
    if roster is None:
        return set()
    columns = {roster.column(*_NUMBER_COLUMNS["Canvas"]), roster.key}
    return {row[column] for row in roster.rows for column in columns if column is not None}


def match_roster(
    submissions: Sequence[Submission], roster: Roster | None, due: datetime.datetime | None
) -> list[Match]:
    """A match for each submission, then one for each student who handed in nothing."""
    site = next((each.site for each in submissions if each.site), None)
    if due and site != "Blackboard":
        raise ValueError("--due needs a download from Blackboard, the one whose names hold a time.")
    matches = [
        Match(each, None, each.name, each.number, late=_late(each, due)) for each in submissions
    ]
    if roster is None:
        return matches
    numbers = _numbers(roster, site, {variant_key(s.number.strip() or "?") for s in matches})
    places = {variant_key(number): place for place, number in enumerate(numbers) if number}
    students = [
        Match(None, row, roster.name_in(row), number, "" if roster.key is None else row[roster.key])
        for row, number in zip(roster.rows, numbers, strict=True)
    ]
    found = set()
    for match in matches:
        place = places.get(variant_key(match.number.strip() or "?"))
        # Moodle numbers groups and students apart, so a group may have some student's number.
        if place is None or (site == "Moodle" and _differ(match.name, students[place].name)):
            match.note = "Not on the roster."
            continue
        student = students[place]
        match.note = "Another submission has the same number." * (place in found)
        match.row, match.key, match.name = student.row, student.key, student.name or match.name
        found.add(place)
        status = roster.cell(roster.rows[place], "Status")
        if site == "Moodle" and status and not roster.translated:
            match.late = bool(re.search(r"\blate\b", status))
    return matches + [student for place, student in enumerate(students) if place not in found]


def _numbers(roster: Roster, site: str | None, wanted: set[str | None]) -> list[str]:
    """The column that has the most of the submissions' numbers: the site's own, or the key."""
    own = [roster.column(name) for name in _NUMBER_COLUMNS.get(site or "", ())]
    columns = [each for each in (*own, roster.key) if each is not None] or [roster.key_column()]
    # Moodle puts a word before each number, in the user's language.
    prefixes = dict.fromkeys(own, r"^\D+") if site == "Moodle" else {}
    options = [
        [re.sub(prefixes.get(column, "^Participant "), "", row[column]) for row in roster.rows]
        for column in columns
    ]

    def matches(numbers: list[str]) -> int:
        return sum(variant_key(number) in wanted for number in numbers if number)

    best = max(options, key=matches)
    if not matches(best):
        advice = {
            "Canvas": "give the gradebook's export, whose column ID has Canvas's own numbers",
            "Moodle": "give this assignment's grading worksheet, in English if it uses a scale",
        }.get(site or "", "name the right column with --key")
        raise ValueError(
            f"No submission's number, such as {min(map(str, wanted))!r:.60}, is in the column "
            f"{roster.header[columns[0]]!r} of {roster.path}; {advice}."
        )
    roster.by_key(best)
    return best


def _differ(*names: str) -> bool:
    """Whether two names have no word in common. Under blind marking all are called Participant."""
    plain = (unicodedata.normalize("NFKD", name).casefold() for name in names)
    first, second = (
        {re.sub(r"[\W_]", "", w) for w in re.split(r"[\s_-]", n)} - {"", "participant"}
        for n in plain
    )
    return bool(first and second) and not first & second


def _late(submission: Submission, due: datetime.datetime | None) -> bool | None:
    last = max((entry.attempt for entry in submission.entries), default="")
    if submission.site == "Canvas":
        return bool(last)
    return last > due.strftime("%Y-%m-%d-%H-%M-%S") if due and last else None
