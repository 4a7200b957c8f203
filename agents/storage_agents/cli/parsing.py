"""One rule for the numbers of every command: 1e5 is a whole number, and a slip gets a sentence."""

import inspect
import math
import typing
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import typer
from typer.models import OptionInfo, ParameterInfo

_MOST_DIGITS = 100  # so that 1e999999999 is refused before it is written out
# Typer exports only this subclass, and its newer releases carry a Click of their own.
UsageError: Any = typer.BadParameter.__base__


def with_number_rule(verb: Callable[..., None]) -> Callable[..., None]:
    """Make each `int` or `float` parameter of a command read its text by this rule."""
    for name, parameter in inspect.signature(verb, eval_str=True).parameters.items():
        kind, *notes = typing.get_args(parameter.annotation) or [None]
        kinds = _leaves(kind) & {int, float}
        for info in notes:
            if kinds and isinstance(info, ParameterInfo) and info.parser is None:
                flag = f"--{name.replace('_', '-')}" if isinstance(info, OptionInfo) else name
                # Inside `Annotated`, Typer keeps an option's first name as its default.
                flag = info.default if isinstance(info.default, str) else flag
                info.parser = _parser(flag, info, whole=int in kinds)
                info.metavar = info.metavar or ("INTEGER" if int in kinds else "NUMBER")
    return verb


def usage_sentence(error: Any) -> str:
    """A `UsageError` on one line, with a way on if it offers none."""
    text = " ".join(error.format_message().split())
    if (type(error) is UsageError and text.startswith("--")) or text.endswith("?"):
        return text
    command = error.ctx.command_path if error.ctx else "storage-env"
    return f"{text.rstrip('.')}; see {command} --help."


def _leaves(kind: Any) -> set[Any]:
    return {leaf for part in typing.get_args(kind) for leaf in _leaves(part)} or {kind}


def _parser(flag: str, info: ParameterInfo, whole: bool) -> Callable[[Any], float]:
    low = -math.inf if info.min is None else info.min
    high = math.inf if info.max is None else info.max
    wanted = "a whole number, such as 20 or 1e5" if whole else "a number, such as 0.5 or 1e-3"
    if info.min is not None or info.max is not None:
        wanted = f"a {'whole ' * whole}number from {low:g} to {high:g}"

    def parse(text: Any) -> float:
        try:
            value = _whole(str(text)) if whole else float(text)
        except (ArithmeticError, ValueError):
            value = math.nan
        if not low <= value <= high:
            raise UsageError(f"{flag} must be {wanted}, not {text!r:.60}.")
        return value

    return parse


def _whole(text: str) -> int:
    number = Decimal(text)  # exact, where a float would round a long seed
    if number.adjusted() > _MOST_DIGITS or number != number.to_integral_value():
        raise ValueError(text)
    return int(number)
