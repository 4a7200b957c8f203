"""Whose file is whose, by the names that course sites give. `docs/grading.md` has the forms."""

import contextlib
import os
import re
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from storage_agents.course.collecting.archives import Entry

_MOODLE = re.compile(r"(.*?)_(\d+)_assignsubmission_[a-z0-9]+(?:_(.*))?")
_BLACKBOARD = re.compile(r"(.+?_.+?)_[^\W\d_]+_(\d{4}(?:-\d\d){5})(?:_(.+)|\.txt)")
_RECEIPT = re.compile(r"[^:\n]+: *(.*) \((.+)\)\s*")
# What follows the student's name. Anonymous grading leaves the name out.
_CANVAS = re.compile(
    r"(?:_|^)((?:LATE|late)_)?(\d+|anon_[A-Za-z0-9]{5})_(?:(\d+)_(.+)|((?:text|link)\.html))"
)


class Label(NamedTuple):
    """What a site's name for a file or folder says."""

    name: str
    number: str
    file: str  # the student's own name for it; empty for a folder that the site made
    attempt: str = ""  # on Canvas LATE or nothing, and on Blackboard the time
    upload: int = 0


def labels(
    items: Mapping[str, Sequence[Entry]], known: Collection[str]
) -> tuple[str | None, dict[str, Label]]:
    """The site that named the most of these files and folders, and the labels of those.

    `known` holds the numbers on the roster, for a name that can be read in two ways.
    """
    found = {
        "Moodle": {item: label for item in items if (label := _moodle(item))},
        "Blackboard": _blackboard(items),
        "Canvas": {item: label for item in items if (label := _canvas(item, known))},
    }
    site = max(found, key=lambda name: len(found[name]))
    return (site, found[site]) if found[site] else (None, {})


def _moodle(item: str) -> Label | None:
    match = _MOODLE.fullmatch(item)
    return match and Label(match[1], match[2], match[3] or "")


def _canvas(item: str, known: Collection[str]) -> Label | None:
    # A student's name may end in digits, and a file's may start with them.
    matches = (_CANVAS.fullmatch(item, start) for start in range(len(item)))
    readings = [
        Label(item[: m.start()], m[2], m[4] or m[5], "LATE" if m[1] else "", int(m[3] or 0))
        for m in matches
        if m and (m.start() or m[2].startswith("anon"))
    ]
    return min(readings, key=lambda each: each.number not in known, default=None)


def _blackboard(items: Mapping[str, Sequence[Entry]]) -> dict[str, Label]:
    """A name starts with a title and a username, and either may hold underscores."""
    matches = {item: match for item in items if (match := _BLACKBOARD.fullmatch(item))}
    people = {}
    for item, match in matches.items():
        receipt = items[item][0]
        if match[3] is None and receipt.open:
            with contextlib.suppress(ValueError):
                line = receipt.read(4).decode(errors="replace").partition("\n")[0]
                if (said := _RECEIPT.fullmatch(line)) and match[1].endswith(f"_{said[2]}"):
                    people[match[1]] = said[1], said[2]
    # Without a receipt, the title is that of the others' receipts, or what all names start with.
    titles = [start.removesuffix(username) for start, (_, username) in people.items()]
    shared = os.path.commonprefix(titles or [m[1] for m in matches.values()])  # noqa: RUF071
    title = shared[: shared.rfind("_") + 1]
    return {
        item: Label(*people.get(m[1], ("", m[1].removeprefix(title))), m[3] or "receipt", m[2])
        for item, m in matches.items()
    }
