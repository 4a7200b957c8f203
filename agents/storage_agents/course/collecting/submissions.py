"""Telling a class from one submission, and sharing out a class's files among its students."""

import contextlib
import dataclasses
import itertools
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from storage_agents.course.assignment import Assignment
from storage_agents.course.collecting import archives, sites
from storage_agents.course.collecting.archives import Entry
from storage_agents.course.collecting.choosing import choose, is_named
from storage_agents.course.handouts import HANDOUT

MOST_STUDENTS = 10_000


@dataclasses.dataclass
class Submission:
    """One student's files. Without a site, `number` is the name of their folder or file."""

    title: str
    number: str
    entries: list[Entry]
    name: str = ""
    site: str | None = None
    is_folder: bool = False


class Download(NamedTuple):
    submissions: list[Submission]
    skipped: list[str]  # what belongs to nobody
    is_class: bool


@contextlib.contextmanager
def collected(
    assignment: Assignment, path: Path, *, as_class: bool = False, known: Collection[str] = ()
) -> Iterator[Download]:
    """The submissions at a path, whose files can be read until the block ends."""
    with archives.listing(path) as entries:
        sorter = _Sorter(assignment, known)
        found = sorter.split(entries, 0)
        if len(found.submissions) > MOST_STUDENTS:
            raise ValueError(f"{path} holds more than {MOST_STUDENTS:,} submissions.")
        # A zip with one folder in it is one student's, but a folder with one is a small class.
        small_class = path.is_dir() and not sorter.own(entries)
        small_class = small_class and any(s.is_folder for s in sorter.working(found.submissions))
        lone_file = path.is_file() and path.suffix.lower() != ".zip"
        if as_class and not found.submissions:
            raise ValueError(f"{path} holds no folders, zips or files of students.")
        if as_class or small_class or (found.is_class and not lone_file):
            yield found._replace(is_class=True)
            return
        title = path.resolve().name
        site, labels = sites.labels({title: [Entry(PurePosixPath(title))]}, known)
        name, number, *_ = labels.get(title, ("", title if path.is_dir() else _stem(title)))
        yield Download([Submission(title, number, entries, name, site, path.is_dir())], [], False)


class _Sorter:
    def __init__(self, assignment: Assignment, known: Collection[str]) -> None:
        self._files = (assignment.handed_in, assignment.script)
        self._known = known

    def split(self, entries: list[Entry], depth: int) -> Download:
        """Read the top level as a site's download, or else as a folder or file for each student."""
        items: dict[str, list[Entry]] = {}
        for entry in entries:
            items.setdefault(entry.path.parts[0], []).append(entry)
        own = self.own(entries)
        site, labels = sites.labels(items, self._known)
        named = _by_label(site, labels, items)
        # A student's own files, such as run_1_2_plot.png, may look like a site's.
        mostly = 2 * len(labels) > len(items)
        if own:
            is_download = mostly and depth == 0 and self._several(named)
        else:
            is_download = mostly or self._several(named)
        if not is_download:
            named, labels = [], {}
        plain, skipped = self._by_name({k: v for k, v in items.items() if k not in labels}, own)
        submissions, is_class = list(named), bool(named)
        for each in plain:
            # A folder or a zip may be a wrapper around a class, or one of several downloads.
            inner = self._inside(each, depth)
            from_site = inner and any(one.site for one in inner.submissions)
            only = len(plain) == 1 and not named and not own
            if (
                inner
                and inner.is_class
                and (only or (from_site and self._several(inner.submissions)))
            ):
                submissions += inner.submissions
                skipped += inner.skipped
                is_class = True
            else:
                submissions.append(each)
        # A student may keep backups inside, and an instructor a stray file beside the class.
        if not is_class and not own >= {self._files[1], HANDOUT}:
            folders = [each for each in plain if each.is_folder]
            zips = [each for each in plain if not each.is_folder and each.entries[0].is_zip]
            is_class = any(map(self._several, (folders, zips) if own else (plain,)))
        return Download(submissions, skipped, is_class)

    def own(self, entries: Iterable[Entry]) -> set[str]:
        """The files at the top that are named after the assignment, and so after no student."""
        names = (entry.path.name for entry in entries if entry.open and not entry.path.parts[1:])
        wanted = (*self._files, HANDOUT)
        return {name for name in names if any(is_named(name, each) for each in wanted)}

    def working(self, submissions: Iterable[Submission]) -> Iterator[Submission]:
        """Those that hold something of this assignment."""
        for each in submissions:
            files, names, _ = archives.contents(each.entries)
            if HANDOUT in (PurePosixPath(name).name for name in names) or any(
                choose(files, wanted) for wanted in self._files
            ):
                yield each

    def _several(self, submissions: Iterable[Submission]) -> bool:
        return len(list(itertools.islice(self.working(submissions), 2))) == 2

    def _by_name(
        self, items: dict[str, list[Entry]], own: set[str]
    ) -> tuple[list[Submission], list[str]]:
        found: dict[str, Submission] = {}
        skipped = []
        for item, entries in items.items():
            is_folder = any(entry.path.parts[1:] or not entry.open for entry in entries)
            is_work = item.lower().endswith((".zip", ".py", ".py.txt", ".ipynb", ".npz"))
            if is_folder or (is_work and item not in own and not entries[0].is_empty()):
                title = item if is_folder else _stem(item)
                each = found.setdefault(title, Submission(title, title, []))
                each.entries += _moved(entries, "" if is_folder else item)
                each.is_folder |= is_folder
            else:
                skipped.append(item)
        return list(found.values()), skipped

    def _inside(self, submission: Submission, depth: int) -> Download | None:
        entries = submission.entries
        if depth >= archives.DEEPEST_ZIP or not entries:
            return None
        if not submission.is_folder:
            try:
                zips = [archives.unzipped(entry) for entry in entries if entry.is_zip]
            except ValueError:
                return None  # its row of the gradebook will say why
            entries = _moved(itertools.chain(*zips), "")
        return self.split(entries, depth + 1)


def _by_label(
    site: str | None, labels: dict[str, sites.Label], items: dict[str, list[Entry]]
) -> list[Submission]:
    found: dict[tuple[str, str], Submission] = {}
    for item, (name, number, file, attempt, upload) in labels.items():
        title = f"{name}_{number}" if name and site != "Blackboard" else number
        each = found.setdefault((title, number), Submission(title, number, [], site=site))
        each.name = each.name or name
        if not file and (not each.is_folder or "_file" in item):  # a folder of Moodle's
            each.title, each.is_folder = item, True
        moved = _moved(items[item], file)
        each.entries += [entry._replace(attempt=attempt, upload=upload) for entry in moved]
    return list(found.values())


def _moved(entries: Iterable[Entry], top: str) -> list[Entry]:
    """With `top` for the first part of each path."""
    moved = (entry._replace(path=PurePosixPath(top, *entry.path.parts[1:])) for entry in entries)
    return [entry for entry in moved if entry.path.parts]


def _stem(name: str) -> str:
    return PurePosixPath(name.removesuffix(".txt")).stem
