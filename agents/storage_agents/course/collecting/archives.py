"""The files in a folder or a zip, within limits.

A zip is read in memory and never unpacked, so no name in it decides where anything is written.
"""

import contextlib
import io
import re
import zipfile
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

MOST_ENTRIES = 200_000  # in a folder or a zip
_DEEPEST_FOLDER = 12
# The rest are for one submission.
DEEPEST_ZIP = 3
_MOST_READ = 500
_MOST_MB = 256
_MOST_PROBLEMS = 20
_STOPPED = (
    f"Reading stopped at the limit of {_MOST_READ} files, {_MOST_MB} MB or {_MOST_PROBLEMS} faults."
)
_LARGEST_MB = {".py": 4, ".md": 4, ".txt": 4, ".ipynb": 32, ".npz": 32, ".zip": _MOST_MB}
# An installed storage_agents holds the solutions. A name such as ". Kumar" is a student's.
_LITTER = re.compile(
    r"\.(?! )|__|(site-packages|node_modules|storage_(env|agents|baselines))$", re.IGNORECASE
)


class Entry(NamedTuple):
    """A file that has not been read yet, or with no `open` a folder."""

    path: PurePosixPath
    open: Callable[[], IO[bytes]] | None = None
    attempt: str = ""  # later attempts sort higher
    upload: int = 0  # and so do later files of one attempt

    @property
    def is_zip(self) -> bool:
        return self.open is not None and self.path.suffix.lower() == ".zip"

    def is_empty(self) -> bool:
        with contextlib.suppress(ValueError):
            return not self.read(0)
        return False

    def read(self, megabytes: float) -> bytes:
        """The content. A zip's own account of its sizes is not trusted."""
        assert self.open is not None
        most = int(megabytes * 2**20)
        try:
            with self.open() as file:
                content = file.read(most + 1)
        except Exception as error:  # in zipfile, zlib or the system
            raise ValueError(f"{self.path} is damaged, locked or unreadable.") from error
        if len(content) > most:
            raise ValueError(f"{self.path} is larger than {megabytes:.3g} MB.")
        return content


class File(NamedTuple):
    path: PurePosixPath
    content: bytes
    attempt: str = ""
    upload: int = 0


class Contents(NamedTuple):
    """A submission: the files that could be work, the names of all, and what could not be read."""

    files: list[File]
    names: list[str]
    problems: list[str]


@contextlib.contextmanager
def listing(path: Path) -> Iterator[list[Entry]]:
    """The entries of a folder or a zip, or a lone file as the only entry."""
    with contextlib.ExitStack() as stack:
        if path.is_dir():
            yield _in_folder(path)
        elif not path.is_file():
            raise ValueError(f"{path} is not a folder or a file.")
        elif path.suffix.lower() == ".zip":
            yield _in_zip(stack.enter_context(_archive(path, path)), path)
        else:
            yield [Entry(PurePosixPath(path.name), partial(_opened, path))]


def unzipped(entry: Entry, content: bytes | None = None) -> list[Entry]:
    """The entries of a zip that is itself an entry, under its path."""
    archive = _archive(io.BytesIO(entry.read(_MOST_MB) if content is None else content), entry.path)
    inside = _in_zip(archive, entry.path)
    return [entry._replace(path=entry.path / each.path, open=each.open) for each in inside]


def contents(entries: Iterable[Entry]) -> Contents:
    """Read one submission, with the zips in it. Past a limit, what was read is kept."""
    found, room, count = Contents([], [], []), float(_MOST_MB), 0
    waiting = deque((each, 0) for each in _nearest_first(entries))
    while waiting:
        entry, depth = waiting.popleft()
        found.names.append(str(entry.path))
        largest = _LARGEST_MB.get(entry.path.suffix.lower())
        if largest is None:
            continue
        if (count := count + 1) > _MOST_READ or room <= 0 or len(found.problems) >= _MOST_PROBLEMS:
            found.problems.append(_STOPPED)
            break
        try:
            if entry.is_zip and depth == DEEPEST_ZIP:
                raise ValueError(f"{entry.path} lies inside {DEEPEST_ZIP} other zips.")
            content = entry.read(largest)
            room -= len(content) / 2**20
            if entry.is_zip:
                waiting += [(each, depth + 1) for each in _nearest_first(unzipped(entry, content))]
            else:
                found.files.append(File(entry.path, content, entry.attempt, entry.upload))
        except ValueError as error:
            found.problems.append(str(error))
    return found


def _nearest_first(entries: Iterable[Entry]) -> list[Entry]:
    return sorted((each for each in entries if each.open), key=lambda each: len(each.path.parts))


def _in_folder(root: Path) -> list[Entry]:
    entries: list[Entry] = []
    folders = deque([root])
    while folders:
        with contextlib.suppress(OSError):
            for each in sorted(folders.popleft().iterdir()):
                path = PurePosixPath(each.relative_to(root).as_posix())
                if _LITTER.match(each.name) or len(path.parts) > _DEEPEST_FOLDER:
                    continue
                if each.is_dir():
                    entries.append(Entry(path))
                    folders.append(each)
                elif each.is_file():
                    entries.append(Entry(path, partial(_opened, each)))
        _check_count(len(entries), root)
    return entries


def _archive(file: Path | IO[bytes], name: object) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(file)
    except Exception as error:  # a damaged zip fails in many ways
        raise ValueError(f"{name} is damaged, or is not a zip.") from error


def _in_zip(archive: zipfile.ZipFile, name: object) -> list[Entry]:
    _check_count(len(archive.infolist()), name)
    entries = []
    for member in archive.infolist():
        text = member.filename
        if not member.flag_bits & 0x800:  # many programs write UTF-8 without saying so
            with contextlib.suppress(UnicodeError):
                text = text.encode("cp437").decode()
        parts = [part for part in re.split(r"[/\\]", text) if part.strip(".")]
        if 0 < len(parts) <= _DEEPEST_FOLDER and not any(map(_LITTER.match, parts)):
            opener = None if text.endswith(("/", "\\")) else partial(_member, archive, member)
            entries.append(Entry(PurePosixPath(*parts), opener))
    return sorted(entries, key=lambda each: each.path)


def _member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise NotImplementedError("zipfile cannot bound what the other methods unpack at once")
    return archive.open(member)


def _check_count(count: int, name: object) -> None:
    if count > MOST_ENTRIES:
        raise ValueError(f"{name} holds more than {MOST_ENTRIES:,} files and folders.")


def _opened(path: Path) -> IO[bytes]:
    return path.open("rb")
