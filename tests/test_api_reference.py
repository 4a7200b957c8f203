"""The API reference lists every public name, and each docstring names its arguments."""

import ast
import functools
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

from storage_env.data import datasets

ROOT = Path(__file__).parents[1]
PACKAGES = (
    ROOT / "storage_env",
    ROOT / "baselines/storage_baselines",
    ROOT / "agents/storage_agents",
)
MADE_BY_A_FUNCTION = {"Environment", "Solution", "TabularEnv", "Values"}  # so shown with `()`


def read_reference():
    """The modules that have a section, and the dotted path of each entry and listed member."""
    modules, paths = [], []
    directive = r"^\.\. (module|auto\w+):: ([\w.]+).*(?:\n   :members: (.+))?"
    for page in sorted(ROOT.glob("docs/api/*.md")):
        for kind, name, members in re.findall(directive, page.read_text("utf-8"), re.MULTILINE):
            if kind == "module":
                modules.append(name)
                continue
            path = name if "." in name else f"{modules[-1]}.{name}"
            paths += [path, *(f"{path}.{member}" for member in re.findall(r"\w+", members))]
    return modules, paths


MODULES, PATHS = read_reference()
EXPORTING = [
    ".".join(file.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__")
    for package in PACKAGES
    for file in sorted(package.rglob("*.py"))
    if re.search(r"^__all__\b", file.read_text("utf-8"), re.MULTILINE)
]


@functools.cache
def listed():
    return {(path.rpartition(".")[2], id(pkgutil.resolve_name(path))) for path in PATHS}


def docstring(path):
    """Its own: not one that is inherited, or that a dataclass or a named tuple makes up."""
    thing, (owner, _, name) = pkgutil.resolve_name(path), path.rpartition(".")
    if callable(thing) or isinstance(thing, property | functools.cached_property):
        text = inspect.cleandoc(thing.__doc__ or "")
        return "" if text.startswith(f"{name}(") else text
    body = ast.parse(inspect.getsource(importlib.import_module(owner))).body
    place = next(i for i, line in enumerate(body) if ast.unparse(line).startswith(f"{name} ="))
    return ast.get_docstring(ast.Module(body[place + 1 :], []))


def unmentioned(function, text):
    """The arguments that are neither in backticks nor at the head of a line of a section."""
    marked = re.findall(r"`[^`]+`|^    [\w, ]+:", text, re.MULTILINE)
    words = {"self", "_", "__", *re.findall(r"\w+", " ".join(marked))}
    return [name for name in inspect.signature(function).parameters if name not in words]


def test_an_argument_counts_only_where_it_is_marked_as_one():
    text = "Run a task for `slots`.\n\nArgs:\n    low, high: Where the seed lies."
    assert unmentioned(lambda task, slots, low, high, seed: None, text) == ["task", "seed"]


def test_the_modules_with_a_section_are_the_public_ones():
    assert sorted(MODULES) == sorted([*EXPORTING, datasets.__name__])


@pytest.mark.parametrize("name", [*EXPORTING, datasets.__name__])
def test_every_public_name_is_in_the_reference(name):
    module = importlib.import_module(name)
    public = getattr(module, "__all__", None) or [
        key
        for key, thing in inspect.getmembers(module, callable)
        if thing.__module__ == name and not key.startswith("_")
    ]
    assert public
    for key in public:
        thing = getattr(module, key)
        if inspect.ismodule(thing):
            assert thing.__name__ in MODULES
            assert thing.__doc__
        else:
            assert (key, id(thing)) in listed(), f"{name}.{key} is not in docs/api"


@pytest.mark.parametrize("path", PATHS)
def test_a_docstring_names_each_argument(path):
    thing, text = pkgutil.resolve_name(path), docstring(path)
    assert text
    if callable(thing) and path.rpartition(".")[2] not in MADE_BY_A_FUNCTION:
        assert unmentioned(thing, text) == []
