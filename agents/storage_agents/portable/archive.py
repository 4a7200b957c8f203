"""An `.npz` of plain arrays under a JSON header, whose size is known before any of it is read."""

import json
import math
import zipfile
from typing import Any

import numpy as np
from numpy.lib import format as npy

from storage_env.files import PathLike, atomic_path

MOST_BYTES = 2**29
"""Of all arrays together, with each number counted as the eight bytes that it takes in use."""
MOST_ARRAYS = 1000
_LONG_HEADER = 2**20  # characters, of four bytes each unless they are stored as bytes
Arrays = dict[str, Any]


def write_archive(path: PathLike, header: dict[str, Any], arrays: Arrays) -> None:
    """Write atomically, and only what `read_archive` will take."""
    text = json.dumps(header)
    arrays = arrays | {"header": text if len(text) < _LONG_HEADER else text.encode()}
    arrays = {name: np.asarray(each) for name, each in arrays.items()}
    try:
        _check_size([(each.shape, each.dtype) for each in arrays.values()])
    except ValueError as error:
        raise ValueError(f"Cannot write {path}: {error}.") from None
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)


def read_archive(path: PathLike, what: str) -> tuple[Any, Arrays]:
    """The header and the arrays. Nothing is unpickled or run."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            if len(members) > MOST_ARRAYS:
                raise ValueError(f"it holds more than {MOST_ARRAYS:,} arrays")
            _check_size([_declared(archive, member) for member in members])
        with np.load(path, allow_pickle=False) as contents:
            arrays = dict(contents)
        return json.loads(arrays.pop("header").item()), arrays
    except FileNotFoundError:
        raise ValueError(f"There is no {what} {path}.") from None
    except Exception as error:  # a damaged archive fails in zipfile, zlib, NumPy or json
        raise unreadable(path, what, error) from error


def unreadable(path: PathLike, what: str, error: Exception) -> ValueError:
    reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
    return ValueError(f"{path} is not a readable {what}: {reason}.")


def _declared(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> tuple[Any, np.dtype[Any]]:
    with archive.open(member) as file:
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    return shape, dtype


def _check_size(arrays: list[tuple[Any, np.dtype[Any]]]) -> None:
    size = sum(abs(math.prod(shape)) * max(dtype.itemsize, 8) for shape, dtype in arrays)
    if size > MOST_BYTES:
        raise ValueError(f"it unpacks to more than {MOST_BYTES >> 20} MB")
