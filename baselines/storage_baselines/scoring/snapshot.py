"""A read-only view of all that an agent can reach, to tell whether acting changes it.

The walk follows attributes, containers, closures, default arguments and the globals that the
user's code names. It cannot see into compiled code, files or other processes.
"""

import dis
import gc
import io
import sys
import sysconfig
import types
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import gymnasium
import numpy as np

from storage_baselines.scoring.generators import global_states, state_reader
from storage_env.problem import Problem
from storage_env.sources import Source

_MOST_OBJECTS = 50_000
_LARGEST_ARRAY = 2**22  # bytes
_ATOMS = (bool, int, float, complex, str, bytes, type(None), np.generic)
_ENTRIES = {"predict", "__call__", "forward"}
_FRESH_CHANCE = {"default_rng", "RandomState", "Random", "SystemRandom", "urandom", "secrets"}
_OUR_PACKAGES = {"storage_env", "storage_baselines", "storage_agents"}
JAX = {"jax", "jaxlib"}
# Their objects change as they work, but never so as to change an answer.
_CLOSED = {"stable_baselines3", "sb3_contrib", "numba", "scipy", "pandas", "matplotlib", "tqdm"}
_CLOSED |= JAX | sys.stdlib_module_names
_CLOSED -= {"builtins", "collections", "functools", "types", "argparse", "queue"}
_ENVIRONMENTS = (gymnasium.Env, gymnasium.vector.VectorEnv)
_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
Reader = Callable[[], list[Any]]


class Snapshot:
    """The state that some objects can reach, and that of the global random generators.

    Attributes:
        opaque: Whether they hold state that a snapshot cannot show, such as an iterator's.
        names: The attribute names and strings in the user's code that acting can run.
        reached: All the objects that were met, by id.
        unwatched: Those of them that were not entered, such as environments.
    """

    def __init__(self, *roots: Any) -> None:
        self.opaque, self.names = False, set[str]()
        self.unwatched: dict[int, Any] = {}
        self._held: list[tuple[Reader, list[Any]]] = []
        self._generators = [(global_states, global_states())]
        self.reached: dict[int, Any] = {}
        self._namespaces: list[Any] = []
        self._homes = set(map(_package, roots)) - _CLOSED - _OUR_PACKAGES
        self._homes -= {"builtins", "functools", "gymnasium", "numpy", "torch", "flax", "equinox"}
        self._queue = deque(roots)
        while self._queue and len(self.reached) < _MOST_OBJECTS:
            if id(thing := self._queue.popleft()) not in self.reached:
                self._visit(thing)
            if not self._queue:  # only the methods that are named, since others may draw weights
                self._add([each for space in self._namespaces for each in self._named_in(space)])
        self.opaque |= bool(self._queue or self.names & _FRESH_CHANCE)

    @property
    def packages(self) -> set[str]:
        return set(map(_package, self.reached.values()))

    def changed(self) -> bool:
        pairs = ((read(), held) for read, held in self._held)
        return any(len(now) != len(was) or not all(map(_is_same, now, was)) for now, was in pairs)

    def drew(self) -> bool:
        """Whether a random generator has moved."""
        return any(read() != state for read, state in self._generators)

    def _add(self, things: list[Any]) -> None:
        fresh = (each for each in things if not isinstance(each, _ATOMS))
        self._queue.extend(each for each in fresh if id(each) not in self.reached)

    def _watch(self, read: Reader) -> None:
        self._held.append((read, held := read()))
        self._add(held)

    def _visit(self, thing: Any) -> None:
        self.reached[id(thing)] = thing
        package = _package(thing)
        if read := state_reader(thing):
            self._generators.append((read, read()))
        elif isinstance(thing, types.FunctionType):
            self._visit_function(thing)
        elif isinstance(thing, type | types.ModuleType):
            for space in filter(self._is_users, getattr(thing, "__mro__", [thing])):
                self._visit_namespace(space)
        elif package not in JAX and _numbers(thing) is not None:
            self._watch(lambda: [_numbers(thing)])
        elif isinstance(thing, Iterator) and not isinstance(thing, io.IOBase):
            self.opaque = True
        elif (
            isinstance(thing, (*_ENVIRONMENTS, Problem, Source, np.ndarray, types.CodeType))
            or package in _CLOSED
            or (package == "torch" and not hasattr(type(thing), "modules"))
        ):
            self.unwatched[id(thing)] = thing
            own = getattr(thing, "__dict__", {})
            # A model's network may hold layers that the user wrote, and a space has a generator.
            layers = own["policy"].modules() if hasattr(own.get("policy"), "modules") else ()
            self._add([each for each in layers if self._is_users(type(each))])
            self._add([thing.action_space] if isinstance(thing, _ENVIRONMENTS) else [])
        else:
            self._add([getattr(thing, "__dict__", None)])  # first, since asking may create it
            self._watch(lambda: gc.get_referents(thing))

    def _visit_function(self, function: Any) -> None:
        self._add([*(function.__closure__ or ()), vars(function)])
        if self._is_users(function):
            steps = list(_instructions(function.__code__))
            self.names |= {each.argval for each in steps if _names_an_attribute(each)}
            names = {each.argval for each in steps if each.opname.endswith("_GLOBAL")}
            self.opaque |= bool(names & _FRESH_CHANCE)
            self._add([function.__defaults__, function.__kwdefaults__])
            self._watch(lambda: list(map(function.__globals__.get, names)))

    def _visit_namespace(self, space: Any) -> None:
        """A class or a module. The objects in it are entered once some code names them."""
        self._namespaces.append(space)

        def read() -> list[Any]:
            return [each for name, each in vars(space).items() if not name.startswith("__")]

        self._held.append((read, read()))

    def _named_in(self, space: Any) -> list[Any]:
        return [
            each for name, each in vars(space).items() if name in self.names or name in _ENTRIES
        ]

    def _is_users(self, code: Any) -> bool:
        """Whether a class, function or module is the user's own, or of the agent's package."""
        return _package(code) in self._homes or not _is_installed(_package(code))


def is_ours(thing: Any) -> bool:
    """Whether this project defines the object's own class."""
    return _package(thing) in _OUR_PACKAGES


@cache
def _is_installed(package: str) -> bool:
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    known = package in _OUR_PACKAGES or package in sys.stdlib_module_names
    return known or (package != "__main__" and file.startswith(_INSTALLED))


def _package(thing: Any) -> str:
    """Where a module, class or function is defined, or else the object's class."""
    if isinstance(thing, types.ModuleType):
        return thing.__name__.partition(".")[0]
    owner = thing if isinstance(thing, type | types.FunctionType) else type(thing)
    return str(owner.__module__).partition(".")[0]


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    """Those of a function and of the functions within it."""
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _instructions(inner)


def _names_an_attribute(step: dis.Instruction) -> bool:
    kinds = ("_ATTR", "_METHOD", "_CONST", "IMPORT_FROM", "IMPORT_NAME")
    return step.opname.endswith(kinds) and isinstance(step.argval, str)


def _is_same(first: Any, second: Any) -> bool:
    if first is second or type(first) is not type(second):
        return first is second
    if _package(first) in JAX:  # a jitted call hands back equal arrays in place of the old
        return _numbers(first) is not None and _numbers(first) == _numbers(second)
    if _package(first) == "flax":  # and Flax replaces a module's bookkeeping
        return type(first).__name__ in ("PytreeState", "ObjectState")
    return isinstance(first, _ATOMS) and bool(first == second)


def _numbers(thing: Any) -> bytes | None:
    """The contents of an array, a tensor or any other buffer that is not too large."""
    with suppress(TypeError, ValueError, RuntimeError, BufferError):
        if (torch := sys.modules.get("torch")) and isinstance(thing, torch.Tensor):
            thing = thing.detach().cpu().numpy()
        view = memoryview(thing)
        return view.tobytes() if view.nbytes <= _LARGEST_ARRAY else None
    return None
