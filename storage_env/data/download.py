"""Fetching a published file once, and trusting it only with the right checksum."""

import os
from dataclasses import dataclass
from pathlib import Path

import pooch

FOLDER_VARIABLE = "STORAGE_ENV_DATA"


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
    target = (cache or Path(pooch.os_cache("storage-env"))) / file.name
    by_hand = (
        f"save {file.url} as {target}, or as {file.name} in a folder that {FOLDER_VARIABLE} names"
    )
    try:
        # Pooch writes to a scratch file, and moves it into the cache only if the checksum holds.
        pooch.retrieve(
            file.url, f"sha256:{file.sha256}", target.name, target.parent, progressbar=True
        )
    except OSError as error:
        cause = error.strerror or type(error).__name__
        raise ValueError(f"Cannot download {file.name} ({cause}); {by_hand}.") from error
    except ValueError as error:
        raise ValueError(
            f"The download of {file.name} has the wrong checksum and was discarded; "
            f"try again, or {by_hand}."
        ) from error
    return target


def _from_folder(file: PublishedFile, path: Path) -> Path:
    try:
        intact = pooch.file_hash(str(path)) == file.sha256
    except OSError as error:
        raise ValueError(
            f"Cannot read {path} ({error.strerror}); save {file.url} there, "
            f"or unset {FOLDER_VARIABLE} to download it."
        ) from error
    if not intact:
        raise ValueError(f"{path} has the wrong checksum; replace it with {file.url}.")
    return path
