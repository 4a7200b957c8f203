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

from storage_env import arrays

Function = TypeVar("Function", bound=Callable[..., Any])

unsigned: Any = numba.uint32
"""For indices in hot loops. Numba checks any other for a negative value, which takes time."""

_digest = hashlib.sha256()


def inlined(function: Function) -> Function:
    """Let compiled loops call a function at no cost. It may not make arrays."""
    return cast(
        Function, register_jitable(error_model="numpy", forceinline=True, _nrt=False)(function)
    )


def compiled(function: Function) -> Function:
    """Compile a loop over the physics, with a cache on disk wherever one can be written."""
    # Numba watches only the function's own file, so the physics goes into the cache's name.
    function.__qualname__ += "_" + _digest.hexdigest()[:8]
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy")(function))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(Function, numba.njit(error_model="numpy")(function))


for _module in arrays.MODULES:
    _digest.update(inspect.getsource(_module).encode())
    for _function in arrays.functions_of(_module).values():
        inlined(_function)
