"""Fetching a published file once, and trusting it only with the right checksum."""

import hashlib
import os
import sys
import time
from dataclasses import dataclass
from http.client import responses
from pathlib import Path

import requests

FOLDER_VARIABLE = "STORAGE_ENV_DATA"
_WAITS = (1, 3, 9)  # Seconds before each further try.
_LONGEST_WAIT = 60
_PASSING_STATUSES = (408, 425, 429, 500, 502, 503, 504)


@dataclass(frozen=True)
class PublishedFile:
    """A file at a fixed address. `name` is its path inside the cache or the data folder."""

    name: str
    url: str
    sha256: str


def fetch(file: PublishedFile, cache: Path | None = None) -> Path:
    """Return a checked copy: from the folder in STORAGE_ENV_DATA if set, else from the cache."""
    if folder := os.environ.get(FOLDER_VARIABLE):
        return _from_folder(file, Path(folder).expanduser() / file.name)
    import pooch  # only here, since in a notebook importing it can warn

    target = (cache or Path(pooch.os_cache("storage-env"))) / file.name
    by_hand = (
        f"save {file.url} as {target}, or as {file.name} in a folder that {FOLDER_VARIABLE} names"
    )
    try:
        _download(file, target)
    except OSError as error:
        later = "try again later, or " * _is_passing(error)
        raise ValueError(
            f"Cannot download {file.name} ({_cause(error)}); {later}{by_hand}."
        ) from error
    except ValueError as error:
        raise ValueError(
            f"The download of {file.name} has the wrong checksum and was discarded; "
            f"try again, or {by_hand}."
        ) from error
    return target


def _download(file: PublishedFile, target: Path) -> None:
    import pooch

    for wait in (*_WAITS, None):
        try:
            # Pooch writes to a scratch file, and keeps it only if the checksum holds.
            pooch.retrieve(
                file.url,
                f"sha256:{file.sha256}",
                target.name,
                target.parent,
                progressbar=bool(sys.stderr and sys.stderr.isatty()),
            )
        except requests.RequestException as error:
            asked = "" if error.response is None else error.response.headers.get("Retry-After", "")
            seconds = int(asked) if asked.isdecimal() else 0
            if wait is None or not _is_passing(error) or seconds > _LONGEST_WAIT:
                raise
            time.sleep(max(wait, seconds))
        else:
            return


def _is_passing(error: OSError) -> bool:
    """Tell a busy server or a broken connection from a missing file or a full disk."""
    if isinstance(error, requests.HTTPError):
        return error.response.status_code in _PASSING_STATUSES
    lasting = isinstance(error, requests.exceptions.SSLError)
    return isinstance(error, requests.RequestException) and not lasting


def _cause(error: OSError) -> str:
    if isinstance(error, requests.HTTPError):
        status = error.response.status_code
        return f"HTTP {status} {responses.get(status, '')}".strip()
    for kind, cause in (
        (requests.exceptions.SSLError, "no secure connection could be made"),
        (requests.Timeout, "the server did not answer in time"),
        (requests.RequestException, "the connection failed"),
    ):
        if isinstance(error, kind):
            return cause
    return error.strerror or type(error).__name__


def _from_folder(file: PublishedFile, path: Path) -> Path:
    try:
        intact = hashlib.sha256(path.read_bytes()).hexdigest() == file.sha256
    except OSError as error:
        raise ValueError(
            f"Cannot read {path} ({error.strerror}); save {file.url} there, "
            f"or unset {FOLDER_VARIABLE} to download it."
        ) from error
    if not intact:
        raise ValueError(f"{path} has the wrong checksum; replace it with {file.url}.")
    return path
