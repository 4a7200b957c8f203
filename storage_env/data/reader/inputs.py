"""From paths, folders, patterns and archives to the files in them, within the size limit."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from storage_env.data.reader import workbook
from storage_env.data.reader.cells import UNREADABLE
from storage_env.data.reader.decoding import UNKNOWN_ENCODING, to_utf8
from storage_env.data.reader.grids import Grid, text_grids
from storage_env.data.reader.options import ReadOptions
from storage_env.files import PathLike

Paths = PathLike | Sequence[PathLike]

MAX_BYTES = 500_000_000
MAX_FILES = 10_000
_MAX_NESTING = 3
_DATA_FILE = re.compile(r"(?i)[^.~].*\.(csv|tsv|tab|txt|dat|xls[xm]?|gz|bz2|xz|zip)")
_STREAMS = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)


class File(NamedTuple):
    """An unpacked file. `asked_for` is False for one that merely lay in a folder or an archive."""

    name: str
    content: bytes
    asked_for: bool


def find_files(paths: Paths) -> tuple[list[Path], bool]:
    """Return the files meant, and whether a folder or a pattern was searched for them."""
    files: list[Path] = []
    searched = False
    for given in paths if isinstance(paths, list | tuple) else [paths]:
        if not isinstance(given, str | os.PathLike):
            raise ValueError(f"Give the path of a file or a list of paths, not {given!r}.")
        path = Path(given).expanduser()
        if path.is_dir():
            found = [each for each in path.iterdir() if _DATA_FILE.fullmatch(each.name)]
        elif not path.exists() and re.search(r"[*?[]", str(path)):
            found = list(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        else:
            files.append(path)
            continue
        if not (found := sorted(filter(Path.is_file, found))):
            raise ValueError(f"Cannot read {path}: it names no CSV, text or Excel file.")
        files, searched = files + found, True
    if not 0 < len(files) <= MAX_FILES:
        raise ValueError(f"Give from 1 to {MAX_FILES:,} files, not {len(files):,}.")
    return list({path.resolve(): path for path in files}.values()), searched


def read_bytes(path: Path) -> bytes:
    """Return the file's content, without reading one that is too large."""
    try:
        _check_size(path.stat().st_size, f"{path} holds")
        with path.open("rb") as file:
            # A pipe reports no size.
            content = file.read(-1 if path.is_file() else MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from error
    _check_size(len(content), f"{path} holds")
    return content


def open_files(paths: Sequence[Path], searched: bool, notes: list[str]) -> list[File]:
    """Return the content of each file, or of each data file in it if it is an archive."""
    files, size = [], 0
    distinct = len({path.name for path in paths}) == len(paths)
    for path in paths:
        name = path.name if distinct else str(path)
        for file in _unpacked(File(name, read_bytes(path), not searched), notes):
            files.append(file)
            size += len(file.content)
            _check_size(size, "Together the files hold")
            if len(files) > MAX_FILES:
                raise ValueError(f"{name} unpacks to more than the limit of {MAX_FILES:,} files.")
    return files


def grids_of(
    content: bytes, options: ReadOptions, words: Sequence[str], notes: list[str]
) -> Iterable[Grid]:
    """Return each way to cut a file into cells. `words` may show its encoding."""
    if content.startswith((workbook.XLSX, workbook.XLS)):
        return workbook.sheet_grids(content, options.sheet)
    return text_grids(to_utf8(content, options.encoding, words, notes), options.separator)


def text_tables(path: PathLike, encoding: str | None = None) -> list[Grid]:
    """Return a file as cells of text: a grid for each sheet, or for each possible separator."""
    file, *others = open_files([Path(path).expanduser()], False, [])
    if others:
        raise ValueError(f"{path} holds several files; unpack it and name one.")
    grids = list(grids_of(file.content, ReadOptions(encoding=encoding), [], []))
    if any(UNREADABLE in cell for grid in grids[:1] for row in grid.rows() for cell in row.cells):
        raise ValueError(UNKNOWN_ENCODING)
    return grids


def _check_size(size: int, subject: str) -> None:
    if size > MAX_BYTES:
        raise ValueError(
            f"{subject} more than the limit of {MAX_BYTES / 1e6:g} MB; "
            "export fewer columns or a shorter period."
        )


def _unpacked(file: File, notes: list[str], depth: int = 0) -> Iterator[File]:
    if depth > _MAX_NESTING:
        raise ValueError(f"{file.name} lies more than {_MAX_NESTING} archives deep; unpack it.")
    try:
        members = _members(file, notes)
    except _DAMAGE as error:
        raise ValueError(
            f"{file.name} is damaged or cut short, or has a password; download it again."
        ) from error
    if members is None:
        yield file
    for member in members or []:
        yield from _unpacked(member, notes, depth + 1)


def _members(file: File, notes: list[str]) -> list[File] | None:
    """Return the data files in an archive, or None if it is no archive."""
    for signature, library in _STREAMS.items():
        if file.content.startswith(signature):
            with library.open(io.BytesIO(file.content)) as stream:
                content = stream.read(MAX_BYTES + 1)
            _check_size(len(content), f"{file.name} unpacks to")
            return [file._replace(content=content)]
    if not file.content.startswith((workbook.XLSX, b"PK\x05\x06")):
        return None
    with zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        # zipfile never unpacks more than a member's stated size, so these sizes can be trusted.
        members = [member for member in archive.infolist() if not member.is_dir()]
        _check_size(sum(member.file_size for member in members), f"{file.name} unpacks to")
        names = [member.filename for member in members]
        if any(name.startswith("xl/") for name in names):
            return None
        wanted = [name for name in names if _DATA_FILE.fullmatch(Path(name).name) or not names[1:]]
        if not wanted:
            raise ValueError(f"{file.name} is a zip archive with no CSV, text or Excel file in it.")
        notes.append(f"Unpacked {len(wanted)} of the {len(names)} files in {file.name}.")
        alone = file.asked_for and len(wanted) == 1
        return [
            File(f"{file.name}/{member.filename}", archive.read(member), alone)
            for member in members
            if member.filename in wanted
        ]
