"""Python as students save it: in any encoding, as a notebook, with lines that are not Python."""

import ast
import json
import re
import warnings
from bisect import bisect_right
from typing import NamedTuple

Function = ast.FunctionDef

_MOST_REPAIRS = 500
_MOST_PARSED = 2**23  # characters, over all the repairs of one file
_MAGIC = re.compile(r"(\s*)(?:(?:[\w, ]+=\s*)?(?:%+[A-Za-z]|!(?!=))|\?|pip3? |[\w.]+\?+\s*$)")
_PRINTS_F_STRING = re.compile(r"""(\s+)print\(.*\bf["'].*\)\s*(#.*)?$""")
_PYTHON_CELLS = ("time", "capture", "prun", "writefile", "file")
_STARTS_A_STATEMENT = re.compile(r"(?!(?:else|elif|except|finally)\b)[^\s#)\]}]")


class Script(NamedTuple):
    """Source that parses, line for line with the original, and what had to be left out."""

    text: str
    tree: ast.Module
    errors: list[tuple[int, str]]  # a line and its syntax error
    cells: list[int]  # the line on which each cell of a notebook starts

    def place(self, line: int) -> str:
        cell = bisect_right(self.cells, line)
        return f"cell {cell}, line {line - self.cells[cell - 1] + 1}" if cell else f"line {line}"


def decoded(content: bytes) -> str:
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeError:
        text = content.decode("cp1252", errors="replace")  # only comments and strings can suffer
    return re.sub(r"\r\n?", "\n", text).replace("\xa0", " ").replace("\ufeff", "").strip("\0\x1a")


def read_script(content: bytes) -> Script:
    """Shell commands and IPython's magics are left out, and so is a statement with bad syntax."""
    lines, cells = _lines(decoded(content))
    errors: list[tuple[int, str]] = []
    for _ in range(min(_MOST_REPAIRS, 1 + _MOST_PARSED // (1 + sum(map(len, lines))))):
        text = "\n".join(lines)
        try:
            with warnings.catch_warnings(action="ignore"):
                return Script(text, ast.parse(text), errors, cells)
        except SyntaxError as error:
            if error.lineno is None:
                break
            at = min(error.lineno, len(lines)) - 1
            if magic := _MAGIC.match(lines[at]):
                _skip_magic(lines, at, magic[1])
            else:
                errors.append((at + 1, f"{type(error).__name__}: {error.msg}"))
                # The f-strings of a newer Python need not cost the function that prints them.
                if prints := _PRINTS_F_STRING.match(lines[at]):
                    lines[at] = f"{prints[1]}pass"
                else:
                    _skip_statement(lines, at, error.msg)
        except (ValueError, RecursionError, MemoryError):
            break
    return Script("", ast.Module([], []), [*errors, (1, "SyntaxError: not Python text")], cells)


def functions(tree: ast.Module) -> dict[str, Function]:
    """The functions and methods that a file ends up with, the latter as `Class.method`."""
    found = {}
    for node in tree.body:
        if isinstance(node, Function):
            found[node.name] = node
        elif isinstance(node, ast.ClassDef):
            found |= {f"{node.name}.{n.name}": n for n in node.body if isinstance(n, Function)}
    return found


def is_unwritten(function: Function) -> bool:
    """Whether a function still raises at once, as a starter's does."""
    first = next((node for node in function.body if not isinstance(node, ast.Expr)), None)
    return isinstance(first, ast.Raise)


def _lines(text: str) -> tuple[list[str], list[int]]:
    """Notebooks are told by their content, since browsers rename them."""
    try:
        cells = [(cell["cell_type"], "".join(cell["source"])) for cell in json.loads(text)["cells"]]
    except (ValueError, LookupError, TypeError, RecursionError):
        return text.split("\n"), []
    lines: list[str] = []
    starts = []
    for kind, source in cells:
        starts.append(len(lines) + 1)
        magic = re.match(r"\s*%%(\w+)", source)
        if kind == "code" and (not magic or magic[1] in _PYTHON_CELLS):
            lines += decoded(source.encode(errors="replace")).split("\n")
    return lines, starts


def _skip_magic(lines: list[str], at: int, indent: str) -> None:
    last = at
    while lines[last].endswith("\\") and last + 1 < len(lines):
        last += 1
    lines[at : last + 1] = [f"{indent}pass"] + [""] * (last - at)


def _skip_statement(lines: list[str], at: int, message: str) -> None:
    """Blank the top-level statement around a line."""
    starts = [i for i, line in enumerate(lines) if _STARTS_A_STATEMENT.match(line)]
    if message.startswith("expected an indented block") and at in starts:
        at -= 1  # an empty body shows only at the next statement, which is not to blame
    after = bisect_right(starts, at)
    first = starts[after - 1] if after else 0
    if message == "unexpected indent" and not lines[first].startswith(("def ", "class ")):
        first = at
    end = starts[after] if after < len(starts) else len(lines)
    lines[first:end] = [""] * (end - first)
