"""Numba's view of the physics.

Loading any compiled function takes several times as long as importing Gymnasium, so only code
that loops over many slots imports this module. The single environment interprets the same
functions, with the same results to the last bit.
"""

import hashlib
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from storage_env import encoding, physics

Function = TypeVar("Function", bound=Callable[..., Any])

_digest = hashlib.sha256()
for _module in (physics, encoding):
    _digest.update(inspect.getsource(_module).encode())
    for _, _function in inspect.getmembers(_module, inspect.isfunction):
        if _function.__module__ == _module.__name__:
            register_jitable(error_model="numpy", forceinline=True)(_function)


def compiled(function: Function) -> Function:
    """Compile a loop over the physics, with a cache on disk wherever one can be written."""
    # Numba watches only the function's own file, so the physics goes into the cache's name.
    function.__qualname__ += "_" + _digest.hexdigest()[:8]
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(Function, numba.njit(error_model="numpy")(function))
