"""All that an agent or a wrapper can reach and change, to tell whether acting changes it.

The walk follows attributes, containers, closures, default arguments and the globals that the
user's code names. It cannot see into compiled code, files or other processes.
"""

import gc
import io
import sys
import sysconfig
import types
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from storage_baselines.scoring.generators import global_marks, mark_of
from storage_baselines.scoring.lanes import Lanes
from storage_env.problem import Problem
from storage_env.sources import Source

_MOST_OBJECTS = 50_000
_LARGEST_ARRAY = 2**22  # bytes
_ATOMS = (bool, int, float, complex, str, bytes, type(None), np.generic)
_HOLDERS: tuple[type, ...] = (tuple, partial, property, staticmethod, classmethod, types.MethodType)
_HOLDERS += (types.BuiltinMethodType,)
_ENTRIES = {"predict", "__call__", "forward", "step", "reset", "observation", "action"}
_ENTRIES |= {"observations", "actions", "step_async", "step_wait"}
_FRESH_CHANCE = {"default_rng", "RandomState", "Random", "SystemRandom", "urandom", "secrets"}
_OUR_PACKAGES = {"storage_env", "storage_baselines", "storage_agents"}
# Their objects change as they work, but never so as to change an answer.
_CLOSED = {"stable_baselines3", "sb3_contrib", "numba", "scipy", "pandas", "matplotlib", "tqdm"}
_CLOSED |= sys.stdlib_module_names - {"builtins", "collections", "functools", "types", "argparse"}
_ENVIRONMENTS = (gymnasium.Env, gymnasium.vector.VectorEnv, Lanes)
_INSTALLED = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})


class _Place(NamedTuple):
    read: Callable[[], list[Any]]
    write: Callable[[list[Any]], Any] | None
    held: list[Any]

    @property
    def changed(self) -> bool:
        now = self.read()
        return len(now) != len(self.held) or not all(map(_is_same, now, self.held))


class Snapshot:
    """The state that some objects can reach, and that of the global random generators.

    Attributes:
        incomplete: Whether they hold state that a snapshot cannot show, such as an iterator's.
    """

    def __init__(self, *roots: Any) -> None:
        self.incomplete = False
        self._places: list[_Place] = []
        self._marks = global_marks()
        self._met: dict[int, Any] = {}
        self._names, self._classes = set(_ENTRIES), list[type]()
        self._homes = {_package(each) for each in roots} - _CLOSED - _OUR_PACKAGES
        self._homes -= {"builtins", "functools", "gymnasium", "numpy", "torch"}
        self._queue = deque((each, True) for each in roots)
        while self._queue and len(self._met) < _MOST_OBJECTS:
            self._visit(*self._queue.popleft())
            if not self._queue:
                self._follow_methods()
        self.incomplete |= bool(self._queue or self._names & _FRESH_CHANCE)

    def reaches(self, thing: Any) -> bool:
        return id(thing) in self._met

    @property
    def libraries(self) -> set[str]:
        """The installed packages, besides NumPy and ours, of which they hold a part."""
        met = self._met.values()
        names = {each.__name__ for each in met if isinstance(each, types.ModuleType)}
        packages = {name.partition(".")[0] for name in names} | set(map(_package, met))
        packages -= {"numpy", "gymnasium", *_OUR_PACKAGES, *sys.stdlib_module_names}
        return set(filter(_is_installed, packages))

    def changed(self) -> bool:
        return any(place.changed for place in self._places)

    def drew(self) -> bool:
        """Whether a random generator has moved."""
        return any(mark.moved for mark in self._marks)

    def restore(self) -> None:
        """Put back what has changed, except within the objects of other libraries."""
        for place in self._places:
            if place.write and place.changed:
                place.write(place.held)
        for mark in self._marks:
            mark.rewind()

    @contextmanager
    def undone(self) -> Iterator[None]:
        try:
            yield
        finally:
            self.restore()

    def _watch(self, read: Callable[[], list[Any]], write: Any, writable: bool) -> None:
        self._places.append(_Place(read, write if writable else None, held := read()))
        self._add(held, writable)

    def _add(self, things: Iterable[Any], writable: bool) -> None:
        self._queue.extend((each, writable) for each in things if not isinstance(each, _ATOMS))

    def _visit(self, thing: Any, writable: bool) -> None:
        if id(thing) in self._met:
            return
        self._met[id(thing)] = thing
        if mark := mark_of(thing):
            self._marks.append(mark)
        elif (array := _as_array(thing)) is not None:
            if array.nbytes <= _LARGEST_ARRAY and not array.dtype.hasobject:
                self._watch(lambda: [array.tobytes()], partial(_refill_array, array), writable)
        elif isinstance(thing, types.FunctionType):
            self._visit_function(thing)
        elif isinstance(thing, type):
            self._visit_class(thing)
        elif isinstance(thing, _ENVIRONMENTS) and not self._is_users(type(thing)):
            # Its state is the run's, and no memory of whoever holds it.
            self._add(map(vars(thing).get, ("env", "func")), writable)
        elif not isinstance(thing, types.ModuleType | Problem | Source | io.IOBase):
            self._visit_object(thing, writable)

    def _visit_object(self, thing: Any, writable: bool) -> None:
        kind, package = type(thing), _package(thing)
        if isinstance(thing, dict):
            self._watch(partial(_named, thing, thing), partial(_refill_dict, thing), writable)
        elif isinstance(thing, list | deque | set):
            self._watch(partial(list, thing), partial(_refill, thing), writable)
        elif isinstance(thing, types.CellType):
            self._watch_attributes(thing, ["cell_contents"], writable)
        elif isinstance(thing, Iterator) and hasattr(thing, "__length_hint__"):
            self._watch(lambda: [thing.__length_hint__()], None, False)
        elif isinstance(thing, Iterator):
            self.incomplete = True
        elif isinstance(thing, _HOLDERS):
            self._add(gc.get_referents(thing), writable)
        elif package in _CLOSED or (package == "torch" and not hasattr(kind, "modules")):
            # A model's network may still hold layers that the user wrote.
            policy: Any = getattr(thing, "__dict__", {}).get("policy")
            layers = policy.modules() if hasattr(policy, "modules") else ()
            self._add((each for each in layers if self._is_users(type(each))), writable)
        else:
            writable &= self._is_users(kind) or package in ("torch", "types", "argparse")
            slots = [name for each in kind.__mro__ for name in vars(each).get("__slots__", ())]
            self._watch_attributes(thing, slots, writable)
            self._add([getattr(thing, "__dict__", None), kind], writable)

    def _watch_attributes(self, thing: Any, names: list[str], writable: bool) -> None:
        def read() -> list[Any]:
            values = []
            for name in names:
                with suppress(AttributeError, ValueError):  # it is not yet set
                    values += [name, getattr(thing, name)]
            return values

        def write(values: list[Any]) -> None:
            for name, value in zip(values[::2], values[1::2], strict=True):
                setattr(thing, name, value)

        if names:
            self._watch(read, write, writable)

    def _visit_function(self, function: Any) -> None:
        self._add([*(function.__closure__ or ()), vars(function)], self._is_users(function))
        if not self._is_users(function):
            return
        self._add([function.__defaults__, function.__kwdefaults__], True)
        names = _names_in(function.__code__)
        self._names |= names
        spaces = [function.__globals__]
        modules = (function.__globals__.get(name) for name in names)
        spaces += [
            vars(m) for m in modules if isinstance(m, types.ModuleType) and self._is_users(m)
        ]
        for space in spaces:
            self._watch(partial(_named, space, sorted(names)), partial(_update, space), True)

    def _visit_class(self, kind: type) -> None:
        for each in filter(self._is_users, kind.__mro__):
            data = [name for name, value in vars(each).items() if not hasattr(value, "__get__")]
            self._watch_attributes(each, [name for name in data if name[:2] != "__"], True)
            self._classes.append(each)

    def _follow_methods(self) -> None:
        """Only those that acting can call, since others may well draw random weights."""
        for kind in self._classes:
            named = (value for name, value in vars(kind).items() if name in self._names)
            self._add((each for each in named if id(each) not in self._met), True)

    def _is_users(self, code: Any) -> bool:
        """Whether a class, function or module is the user's own, or of the agent's package."""
        name = code.__name__ if isinstance(code, types.ModuleType) else code.__module__ or ""
        package = name.partition(".")[0]
        return package in self._homes or not _is_installed(package)


def is_ours(thing: Any) -> bool:
    """Whether this project defines the object's own class."""
    return _package(thing) in _OUR_PACKAGES


@cache
def _is_installed(package: str) -> bool:
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    known = package in _OUR_PACKAGES or package in sys.stdlib_module_names
    return known or (package != "__main__" and file.startswith(_INSTALLED))


def _package(thing: Any) -> str:
    owner = thing if isinstance(thing, types.FunctionType) else type(thing)
    return (owner.__module__ or "").partition(".")[0]


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(each) for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*inner)


def _named(space: dict[str, Any], names: Iterable[Any]) -> list[Any]:
    return [part for name in list(names) if name in space for part in (name, space[name])]


def _update(space: dict[Any, Any], values: list[Any]) -> None:
    for key, value in zip(values[::2], values[1::2], strict=True):
        space[key] = value


def _refill_dict(space: dict[Any, Any], values: list[Any]) -> None:
    space.clear()
    _update(space, values)


def _refill(container: Any, values: list[Any]) -> None:
    container.clear()
    (container.update if isinstance(container, set) else container.extend)(values)


def _refill_array(array: np.ndarray, values: list[bytes]) -> None:
    if array.flags.writeable:
        array[...] = np.frombuffer(values[0], array.dtype).reshape(array.shape)


def _is_same(first: Any, second: Any) -> bool:
    return first is second or (
        type(first) is type(second) and isinstance(first, _ATOMS) and bool(first == second)
    )


def _as_array(thing: Any) -> np.ndarray | None:
    """An array, or a view of a tensor's numbers."""
    if (torch := sys.modules.get("torch")) and isinstance(thing, torch.Tensor):
        with suppress(TypeError, RuntimeError):  # not on the processor, or of no NumPy type
            thing = thing.detach().numpy()
    return thing if isinstance(thing, np.ndarray) else None
