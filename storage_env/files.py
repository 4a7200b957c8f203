"""Writing files so that an interruption never leaves half of one."""

import errno
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]

# Inside `all_or_none`, each finished scratch file with the path that it is to replace.
_waiting: ContextVar[dict[Path, Path] | None] = ContextVar("waiting", default=None)


@contextmanager
def all_or_none() -> Iterator[None]:
    """Let the atomic writes in the block replace their files only once all are on the disk."""
    waiting: dict[Path, Path] = {}
    token = _waiting.set(waiting)
    try:
        yield
        for scratch, path in waiting.items():
            with _writing(path):
                scratch.replace(path)
    finally:
        _waiting.reset(token)
        for scratch in waiting:
            scratch.unlink(missing_ok=True)


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    path = Path(path)
    scratch = path.parent / f".partial-{uuid.uuid4().hex}{path.suffix}"
    with _writing(path):
        if path.is_dir():  # found now, before another file of the group is replaced
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if (waiting := _waiting.get()) is None:
                scratch.replace(path)
            else:
                waiting[scratch] = path
        except BaseException:
            scratch.unlink(missing_ok=True)
            raise


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except FileExistsError as error:
        raise ValueError(f"Cannot write {path}: {path.parent} is a file, not a folder.") from error
    except OSError as error:
        raise ValueError(f"Cannot write {path}: {error.strerror or error}.") from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as given."""
    with atomic_path(path) as scratch:
        scratch.write_bytes(text.encode())


def write_json(path: PathLike, document: Any) -> None:
    """Write a JSON document atomically."""
    write_text(path, json.dumps(document, indent=1, ensure_ascii=False) + "\n")


def check_format(document: Any, name: str, version: int, path: PathLike) -> None:
    """Refuse a stored document of another format, or of a version newer than `version`."""
    if not isinstance(document, dict) or document.get("format") != name:
        raise ValueError(f"{path} is not a {name} file.")
    if document.get("format_version") not in range(1, version + 1):
        raise ValueError(
            f"{path} has format version {document.get('format_version')!r}, but this release "
            f"reads up to version {version}; upgrade storage-env."
        )


def read_json(path: PathLike, name: str, version: int) -> dict[str, Any]:
    """Read a versioned JSON document of the format `name`."""
    try:
        document = json.loads(Path(path).read_bytes())
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}.") from error
    check_format(document, name, version, path)
    return dict(document)


def spreadsheet_text(text: str) -> str:
    """Keep a CSV cell from being run as a formula."""
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if risky else text
