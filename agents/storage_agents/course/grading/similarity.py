"""Work that is the shipped solution's or a classmate's. It is noted, and never changes a mark."""

import ast
import builtins
import functools
import hashlib
import math
from collections.abc import Iterator, Sequence
from importlib import resources
from typing import Any, NamedTuple

from storage_agents.course import handouts
from storage_agents.course.assignment import Assignment
from storage_agents.course.assignments.deep_rl import largest_weights
from storage_agents.course.collecting.choosing import tasks
from storage_agents.course.collecting.scripts import Function, functions, is_unwritten

# Right answers share short functions, so the common ones must be most of both the student's code
# and the length of a whole solution.
_OF_THEIRS, _OF_THE_SOLUTION = 0.7, 0.5
_MOST_NAMED = 5
# `largest_weights` of the pretrained DailyCycle-v0 agent of release 1.
_RELEASED = tuple(
    each / 10_000 for each in (683, 716, 727, 743, 839, 918, 953, 1038, 1053, 1128, 1141, 1971)
)
_UNSHAPED = ("annotation", "returns", "ctx", "defaults", "kw_defaults", "decorator_list", "simple")


class Traits(NamedTuple):
    """What is compared: the size of each function by its shape, and a network's weights."""

    shapes: dict[bytes, int]
    weights: tuple[float, ...] = ()
    from_train: bool = False


def shapes(tree: ast.Module, script: str) -> dict[bytes, int]:
    """The functions that the student had to write, and those of their own that these call."""
    defined, given = functions(tree), _given(script)
    chosen = [name for name in tasks(script) if name in defined]
    for name in chosen:  # which grows
        used = {getattr(n, "id", getattr(n, "attr", None)) for n in ast.walk(defined[name])}
        chosen += [
            n for n in defined if n.rpartition(".")[2] in used and n not in {*chosen, *given}
        ]
    try:
        found = [_shape(defined[name]) for name in chosen if not is_unwritten(defined[name])]
    except RecursionError:
        return {}
    return {hashlib.sha256(" ".join(each).encode()).digest(): len(each) for each in found}


def from_shipped(assignment: Assignment, traits: Traits) -> str:
    """Words on what of a submission is public, or nothing."""
    words = []
    if any(_same_code(traits.shapes, each, assignment) for each in _solutions(assignment.script)):
        words.append(
            "The code is the shipped solution's, apart from names, comments and constants."
        )
    if traits.weights and any(_same_network(traits.weights, each) for each in _shipped_weights()):
        words.append("The network is one that ships with storage-env.")
    if traits.from_train:
        words.append("The policy was written by `storage-env train`, not by a student's script.")
    return " ".join(words)


def from_classmates(
    assignment: Assignment, traits: Sequence[Traits], titles: Sequence[str]
) -> Iterator[str]:
    """For each submission, words on whose work it shares. The shipped solution is nobody's."""
    for place, mine in enumerate(traits):
        others = [pair for i, pair in enumerate(zip(titles, traits, strict=True)) if i != place]
        code = [t for t, each in others if _same_code(mine.shapes, each.shapes, assignment)]
        network = [t for t, each in others if _same_network(mine.weights, each.weights)]
        words = []
        if code and not from_shipped(assignment, Traits(mine.shapes)):
            words.append(
                f"The code is that of {_few(code)}, apart from names, comments and constants."
            )
        if network and not from_shipped(assignment, Traits({}, mine.weights)):
            words.append(f"The network is that of {_few(network)}.")
        yield " ".join(words)


def _few(titles: list[str]) -> str:
    more = len(titles) - _MOST_NAMED
    return ", ".join(titles[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _same_code(mine: dict[bytes, int], theirs: dict[bytes, int], assignment: Assignment) -> bool:
    if not (common := mine.keys() & theirs.keys()):
        return False
    whole = sum(_solutions(assignment.script)[0].values())
    least = max(_OF_THEIRS * sum(mine.values()), _OF_THE_SOLUTION * whole)
    return sum(mine[shape] for shape in common) >= least


def _same_network(mine: tuple[float, ...], theirs: tuple[float, ...]) -> bool:
    pairs = zip(mine, theirs, strict=False)
    return len(mine) == len(theirs) > 0 and all(math.isclose(*pair, rel_tol=5e-3) for pair in pairs)


@functools.cache
def _solutions(script: str) -> list[dict[bytes, int]]:
    """The solution, and the same without ρ₁, as release 1 has it."""
    text = handouts.script_text(script, solved=True)
    versions = (text, text.replace("GENERATION_WEIGHT * ", ""))
    return [shapes(ast.parse(each), script) for each in versions]


@functools.cache
def _given(script: str) -> set[str]:
    return functions(ast.parse(handouts.script_text(script, solved=False))).keys() - tasks(script)


@functools.cache
def _shipped_weights() -> list[tuple[float, ...]]:
    package = resources.files("storage_agents")
    files = [package / "course" / "materials" / "deep_rl.npz"]
    files += [each for each in (package / "pretrained").iterdir() if "DailyCycle" in each.name]
    return [_RELEASED, *(largest_weights(each.read_bytes()) for each in files if each.is_file())]


def _shape(function: Function) -> list[str]:
    """A function as tokens. Its own names are numbered, and all other names count as constants."""
    stored = (n for n in ast.walk(function) if isinstance(getattr(n, "ctx", None), ast.Store))
    own = {n.id for n in stored if isinstance(n, ast.Name)}
    own |= {n.arg for n in ast.walk(function) if isinstance(n, ast.arg)}
    own |= {n.name for n in ast.walk(function) if isinstance(n, Function) and n is not function}
    numbers: dict[str, int] = {}

    def tokens(node: Any) -> Iterator[str]:
        match node:
            case list():
                for each in node:
                    yield from tokens(each)
            case ast.Expr(ast.Constant() | ast.Call(ast.Name("print"))) | ast.Pass() | ast.Assert():
                pass
            case ast.Import() | ast.ImportFrom() | ast.Raise():
                pass
            case ast.AnnAssign(target, _, value):
                yield from tokens(value and ast.Assign([target], value))
            case ast.Name(name) | ast.arg(name) if name in own:
                yield f"name {numbers.setdefault(name, len(numbers))}"
            case ast.Name(name) if hasattr(builtins, name):
                yield name
            case ast.Name() | ast.Constant() | ast.UnaryOp(ast.USub(), ast.Constant()):
                yield "constant"
            case ast.Attribute(value, name):
                yield f"attribute {numbers.setdefault(f'.{name}', len(numbers))}"
                yield from tokens(value)
            case ast.AST():
                yield f"{type(node).__name__} {node.arg if isinstance(node, ast.keyword) else ''}"
                yield from tokens([v for k, v in ast.iter_fields(node) if k not in _UNSHAPED])

    return list(tokens(function))
