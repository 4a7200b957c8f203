"""The student's side: a script that loads one file and answers calls with arrays of numbers.

It imports nothing of the grader, so it starts fast and holds no answers, seeds or marks.
"""

import __future__

import ast
import contextlib
import importlib
import importlib.util
import json
import math
import os
import reprlib
import sys
import traceback
from pathlib import Path
from typing import IO, Any

import numpy as np

MOST_BYTES = 2**26
UNDEFINED, UNWRITTEN = "does not define", "is not written yet"
RUNNING = ".running"  # a file that names the statement being loaded, in case it ends the process
_MOST_FAILURES = 5
_WITHHELD = ("storage_baselines", "storage_agents")


class Refusal(BaseException):
    """A plain reason to give the student. `except Exception` in their code does not hide it."""


def send(pipe: IO[bytes], header: dict[str, Any], arrays: Any = ()) -> None:
    """Write one line of JSON, then the arrays' bytes. Nothing is ever pickled."""
    layout = [(each.dtype.kind == "i", each.shape) for each in arrays]
    pipe.write(json.dumps(header | {"arrays": layout}).encode() + b"\n")
    for each, (whole, _) in zip(arrays, layout, strict=True):
        pipe.write(each.astype(np.int64 if whole else np.float64).tobytes())
    pipe.flush()


def receive(pipe: IO[bytes]) -> tuple[dict[str, Any], list[np.ndarray]]:
    """Read what `send` wrote."""
    line = pipe.readline(2**16)
    if not line:
        raise EOFError
    header, arrays, room = json.loads(line), [], MOST_BYTES
    for whole, shape in header["arrays"]:
        size = 8 * math.prod(shape)
        if not 0 <= size <= room:
            raise ValueError("the message is too long")
        room -= size
        data = pipe.read(size)
        if len(data) < size:
            raise EOFError
        arrays.append(np.frombuffer(data, np.int64 if whole else np.float64).reshape(shape).copy())
    return header, arrays


def _limit(seconds: float, memory_mb: int, spare: float = 0) -> None:
    """Allow `seconds` of CPU time from now. A later call may add up to `spare`."""
    if sys.platform == "win32":
        return
    import resource

    used = math.ceil(sum(os.times()[:2]) + seconds)
    for kind, soft, hard in [
        (resource.RLIMIT_CPU, used, used + 2 + math.ceil(spare)),
        (resource.RLIMIT_DATA, memory_mb * 2**20, memory_mb * 2**20),
        (resource.RLIMIT_FSIZE, MOST_BYTES, MOST_BYTES),
        (resource.RLIMIT_CORE, 0, 0),
    ]:
        with contextlib.suppress(ValueError, OSError):  # the system's own limit is lower
            resource.setrlimit(kind, (soft, hard))


class _Importer:
    """Loads the student's files a statement at a time, so that one that fails costs only itself.

    The system's constants are put back after each, so that an experiment reaches no later one.
    """

    def __init__(
        self, folder: Path, skipped: list[str], constants: dict[str, float], explain: Any
    ) -> None:
        self._folder, self._skipped, self._explain = folder, skipped, explain
        self._constants = constants
        self._globals: list[dict[str, Any]] = []
        self.failures: list[str] = []
        self.changes: dict[str, str] = {}

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> Any:
        if name in _WITHHELD:
            raise Refusal(f"Your code imports {name}, which holds the answers")
        file: Any = self._folder / f"{name}.py"
        loader: Any = self
        if file.is_file():
            return importlib.util.spec_from_file_location(name, file, loader=loader)
        return None

    def create_module(self, spec: Any) -> None:
        return None

    def exec_module(self, module: Any) -> None:
        file, flags = Path(module.__file__), 0
        self._globals.append(names := vars(module))
        for statement in ast.parse(file.read_text("utf-8"), file).body:
            place = f"{file.name}, line {statement.lineno}"
            if place in self._skipped:
                continue
            (self._folder / RUNNING).write_text(place, "utf-8")
            before = {name: value for name, value in names.items() if name.isupper()}
            try:
                code = compile(ast.Module([statement], []), file, "exec", flags)
                flags |= code.co_flags & __future__.annotations.compiler_flag
                exec(code, names)
            except BaseException as error:
                if len(self.failures) < _MOST_FAILURES:
                    self.failures.append(self._explain(error))
            self._restore(place)
            for name in before.keys() - self._constants.keys():
                old, new = before[name], names.get(name)
                if type(old) in (int, float) and type(new) in (int, float) and old != new:
                    self.changes[name] = (
                        f"{name:.60} is set again ({place}), and is graded as {reprlib.repr(new)}."
                    )

    def _restore(self, place: str) -> None:
        for names in self._globals:
            for name in names.keys() & self._constants.keys():
                right, theirs = self._constants[name], _numbers(names[name])
                if theirs is None or theirs.ndim or not math.isclose(theirs, right, rel_tol=1e-5):
                    names[name] = right
                    self.changes[name] = (
                        f"{name} is changed ({place}), so the grader set it back to {right:g}."
                    )


def _library() -> dict[str, Any]:
    """All that storage_env's loaded modules and their classes and tables hold, by dotted name."""
    held: dict[str, Any] = {}
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == "storage_env":
            held[name] = module
            for key, value in getattr(module, "__dict__", {}).items():
                held[f"{name}.{key}"] = value
                if isinstance(value, type) and value.__module__ == name:
                    held |= {f"{name}.{key}.{part}": each for part, each in vars(value).items()}
                elif isinstance(value, dict) and key.isupper():
                    held |= {f"{name}.{key}[{part!r}]": each for part, each in value.items()}
    return held


class Server:
    """Carries out the grader's requests, each a method of this class."""

    def __init__(self, file: str, seconds: float, memory_mb: int) -> None:
        importlib.import_module("storage_env")
        self._file, self._memory_mb, self._folder = file, memory_mb, Path.cwd()
        self._names: dict[str, Any] = {}
        self._untouched = _library()
        self._doing, self._seconds = f"Loading {file}", seconds
        _limit(seconds, memory_mb, spare=seconds + 2)

    def answer(self, header: dict[str, Any], arrays: list[np.ndarray]) -> tuple[Any, Any]:
        try:
            result = getattr(self, header["do"])(arrays, **header["with"]) or []
            return (result, []) if isinstance(result, dict) else ({}, result)
        except BaseException as error:
            return {"fault": self._explain(error)}, []

    def load(self, _: Any, skipped: list[str], constants: dict[str, float]) -> dict[str, Any]:
        importer = _Importer(self._folder, skipped, constants, self._explain)
        sys.path.insert(0, str(self._folder))
        sys.meta_path.insert(0, importer)
        silence = open(os.devnull, "w")  # noqa: PTH123, SIM115 (a logger may keep it)
        with contextlib.redirect_stdout(silence), contextlib.redirect_stderr(silence):
            self._names = dict(vars(importlib.import_module(Path(self._file).stem)))
        os.chdir(self._folder)
        Path(RUNNING).unlink(missing_ok=True)
        self.audit(None)
        _limit(self._seconds, self._memory_mb)  # a notebook's experiments cost the check no time
        changes = sorted(importer.changes.values())[:_MOST_FAILURES]
        return {"failures": importer.failures, "changes": changes}

    def audit(self, _: Any) -> None:
        now = _library()
        changed = [name for name, was in self._untouched.items() if now.get(name, self) is not was]
        # Modules that were loaded later have no earlier state to compare with.
        changed += [
            name
            for name, value in now.items()
            if self._is_students(getattr(getattr(value, "__code__", None), "co_filename", ""))
        ]
        if changed:
            raise Refusal(f"Your code patches {changed[0]}, and storage_env must stay as it is")

    def build(self, arrays: list[np.ndarray], name: str) -> None:
        """Make an instance, which then stands for the class's name."""
        self._doing = f"{name}()"
        self._names[name] = self._find(name)(*(each.tolist() for each in arrays))

    def call(self, arrays: list[np.ndarray], name: str, outputs: int) -> list[np.ndarray]:
        self._doing = f"{name}()"
        result = self._find(name)(*(each if each.ndim else each.item() for each in arrays))
        if outputs == 1:
            result = [result]
        elif not isinstance(result, tuple | list | np.ndarray) or len(result) != outputs:
            raise Refusal(f"{name}() must return {outputs} values, not {reprlib.repr(result)}")
        answers = [_numbers(each) for each in result]
        for answer, given in zip(answers, result, strict=True):
            if answer is None:
                raise Refusal(f"{name}() must return numbers, not {reprlib.repr(given)}")
        kept = [each for each in answers if each is not None]
        if sum(each.nbytes for each in kept) > MOST_BYTES:
            raise Refusal(f"{name}() returned more than {MOST_BYTES // 2**20} MB")
        return kept

    def map(self, arrays: list[np.ndarray], name: str, outputs: int) -> list[np.ndarray]:
        """Call a function on each row of the arrays."""
        function, results = self._find(name), []
        rows = list(zip(*(a.tolist() if a.ndim == 1 else a for a in arrays), strict=True))
        try:
            for row in rows:
                results.append(function(*row))
        except BaseException:
            self._doing = describe_call(name, row)
            raise
        if not outputs:
            return []
        shape = () if outputs == 1 else (outputs,)
        answer = _numbers(results)
        if answer is not None and answer.shape[1:] == shape:
            return [answer]
        row, result = next(
            (row, result)
            for row, result in zip(rows, results, strict=True)
            if getattr(_numbers(result), "shape", None) != shape
        )
        wanted = "one number" if outputs == 1 else f"{outputs} numbers"
        raise Refusal(
            f"{describe_call(name, row)} returned {reprlib.repr(result)}, which has the wrong "
            f"shape or type: it must return {wanted}"
        )

    def _find(self, name: str) -> Any:
        first, _, method = name.partition(".")
        found = self._names.get(first)
        found = getattr(found, method, None) if method else found
        if not callable(found):
            raise Refusal(f"{self._file} {UNDEFINED} {name}")
        return found

    def _is_students(self, filename: Any) -> bool:
        return isinstance(filename, str) and filename.startswith(str(self._folder))

    def _explain(self, error: BaseException) -> str:
        frames = traceback.extract_tb(error.__traceback__)
        places = [(frame.filename, frame.lineno) for frame in frames]
        if isinstance(error, SyntaxError):
            places.append((error.filename or "", error.lineno))
        own = [f" ({Path(f).name}, line {line})" for f, line in places if self._is_students(f)]
        where = own[-1] if own else ""
        if isinstance(error, Refusal):
            return f"{error}{where}."
        if isinstance(error, NotImplementedError):
            return f"This {UNWRITTEN}: it raises NotImplementedError{where}."
        if isinstance(error, SystemExit):
            return f"{self._doing} called sys.exit{where}."
        if isinstance(error, MemoryError):
            return f"{self._doing} went over the memory limit of {self._memory_mb} MB{where}."
        text = (error.msg if isinstance(error, SyntaxError) else str(error))[:300].rstrip(".")
        return f"{self._doing} raised {type(error).__name__}{': ' * bool(text)}{text}{where}."


def _numbers(value: Any) -> np.ndarray | None:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return None
    return array.astype(np.float64) if array.dtype.kind in "fiub" else None


def describe_call(name: str, row: Any) -> str:
    return f"{name}({', '.join('…' if np.ndim(each) else f'{each:.5g}' for each in row)})"


def main() -> None:
    # The pipes move aside, so that `print` and `input` in the student's code never touch them.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    start, _ = receive(requests)
    sys.path[:] = start["path"]
    server = Server(start["file"], start["seconds"], start["memory_mb"])
    send(replies, {})
    with contextlib.suppress(EOFError):
        while True:
            send(replies, *server.answer(*receive(requests)))
    os._exit(0)  # the student's threads must not outlive the grader


if __name__ == "__main__":
    main()
