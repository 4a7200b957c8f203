"""The physics, the actions and the observations on arrays, from the source that floats use."""

import ast
import inspect
from types import ModuleType
from typing import Any

import numpy as np

from storage_env import encoding, observations, physics

MODULES = physics, encoding, observations


def functions_of(module: ModuleType) -> dict[str, Any]:
    found = inspect.getmembers(module, inspect.isfunction)
    return {name: each for name, each in found if each.__module__ == module.__name__}


class _Elementwise(ast.NodeTransformer):
    """Rewrites `a if condition else b` as `where(condition, a, b)`."""

    def visit_IfExp(self, node: ast.IfExp) -> ast.AST:
        self.generic_visit(node)
        call = ast.Call(ast.Name("where", ast.Load()), [node.test, node.body, node.orelse], [])
        return ast.fix_missing_locations(ast.copy_location(call, node))


class OnArrays:
    """Copies of the functions of `MODULES` that branch through `numpy` or `jax.numpy`.

    They are rewritten on first use. Calling `where` in the source itself would slow one
    environment's step by a quarter. `constants` replace the modules' own, such as `ROUNDING`.
    """

    def __init__(self, library: ModuleType, **constants: float) -> None:
        self._names = {"xp": library, "where": library.where} | constants

    def __getattr__(self, name: str) -> Any:
        bound: dict[str, Any] = {}
        for module in MODULES:
            tree = ast.parse(inspect.getsource(module))
            tree.body = [node for node in tree.body if isinstance(node, ast.FunctionDef)]
            scope = vars(module) | bound | self._names
            exec(compile(_Elementwise().visit(tree), inspect.getfile(module), "exec"), scope)
            bound |= {each: scope[each] for each in functions_of(module)}
        vars(self).update(bound)
        return object.__getattribute__(self, name)


on_numpy = OnArrays(np)
