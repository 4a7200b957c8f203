"""The tasks as pure JAX functions, with gymnax's interface. `docs/jax.md` is the guide."""

try:
    import jax as _jax  # noqa: F401
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'storage_env.jax needs jax; in a clone of storage-env, run pip install ".[jax]".',
        name="jax",
    ) from error

from storage_env.jax.environment import Environment, State, make
from storage_env.jax.params import Params

__all__ = ["Environment", "Params", "State", "make"]
