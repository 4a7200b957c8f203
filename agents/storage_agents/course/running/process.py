"""The grader's side: start a student's process, question it under limits, and end it.

This contains accidents. It is no security sandbox: the process has the grader's own rights.
"""

import contextlib
import dataclasses
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple, cast

import numpy as np

from storage_agents.course.running import worker
from storage_env.checks import Floats

MOST_OUTPUT = 2**20
_MOST_RESTARTS = 3
_START_SECONDS = 300  # before any of the student's code runs
_ENVIRONMENT = {"MPLBACKEND": "Agg", "PYTHONHASHSEED": "0"} | {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")
}


class Fault(Exception):
    """What is wrong with a submission, in words for the student."""


class LoadFault(Fault):
    """A fault before any function was called, which every part would meet again."""


class Limits(NamedTuple):
    """What one process may use."""

    seconds: float  # of CPU time, which other load on the machine does not eat into
    wait_seconds: float  # on the clock, for code that sleeps or blocks
    memory_mb: int = 2048


@dataclasses.dataclass
class Program:
    """The text of each of a student's files, and what loading them has shown so far."""

    main: str
    texts: dict[str, str]
    constants: dict[str, float]  # of the system, as they were handed out
    failures: list[str] = dataclasses.field(default_factory=list)
    fatal: list[str] = dataclasses.field(default_factory=list)  # statements that ended a process
    changes: list[str] = dataclasses.field(default_factory=list)  # to global constants


class Student:
    """A running submission. Every method raises `Fault` if the student's code misbehaves."""

    def __init__(self, folder: str, limits: Limits) -> None:
        self._limits = limits
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-B", "-X", "utf8", worker.__file__],
            cwd=folder,
            env=os.environ | _ENVIRONMENT,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            start_new_session=True,
        )
        self._requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._wait: float = _START_SECONDS
        # Pipes have no portable timeout, so threads do all that can block.
        for job in (self._converse, self._drain):
            threading.Thread(target=job, daemon=True).start()

    def load(self, program: Program) -> None:
        path = [str(Path(entry).absolute()) for entry in sys.path if entry]
        self._exchange({"file": program.main, "path": path} | self._limits._asdict(), [])
        self._wait = self._limits.wait_seconds
        options = {"skipped": program.fatal, "constants": program.constants}
        header, _ = self._exchange({"do": "load", "with": options}, [])
        self._wait = self._limits.wait_seconds
        program.changes = [str(each)[:300] for each in header.get("changes", ())]
        program.failures += [str(each) for each in header.get("failures", ())]

    def audit(self) -> None:
        """Check that storage_env has not been patched."""
        self._ask("audit")

    def build(self, name: str, *arguments: Any) -> None:
        """Make an instance of a class, whose methods are then called as `Class.method`."""
        self._ask("build", *arguments, name=name)

    def call(self, name: str, *arguments: Any, dimensions: tuple[int, ...]) -> list[Floats]:
        """Call a function once. It must return one finite array for each entry of `dimensions`."""
        answers = self._ask("call", *arguments, name=name, outputs=len(dimensions))
        if len(answers) != len(dimensions):
            raise _garbled()
        for place, (answer, wanted) in enumerate(zip(answers, dimensions, strict=True), 1):
            subject = f"Value {place} from {name}()" if len(answers) > 1 else f"{name}()'s result"
            if answer.ndim != wanted:
                kind = ("one number", "an array of one dimension", "an array of two dimensions")
                raise Fault(f"{subject} must be {kind[wanted]}, not of shape {answer.shape}.")
            if not np.isfinite(answer).all():
                raise Fault(f"{subject} holds NaN or infinity.")
        return answers

    def map(self, name: str, *columns: Any, outputs: int = 1) -> Floats:
        """Call a function on each row of `columns`, for `outputs` finite numbers from each."""
        answers = self._ask("map", *columns, name=name, outputs=outputs)
        if not outputs:
            return np.empty(0)
        if [each.shape for each in answers] != [(len(columns[0]), outputs)[: 1 + (outputs > 1)]]:
            raise _garbled()
        bad = np.argwhere(~np.isfinite(answers[0]))
        if bad.size:
            call = worker.describe_call(name, [column[bad[0, 0]] for column in columns])
            raise Fault(f"{call} returned NaN or infinity.")
        return answers[0]

    def close(self) -> None:
        if sys.platform != "win32":
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)  # with all that it started
        self._process.kill()
        self._process.wait()
        self._requests.put(None)

    def _ask(self, do: str, *arguments: Any, **options: Any) -> list[Floats]:
        return self._exchange({"do": do, "with": options}, [np.asarray(a) for a in arguments])[1]

    def _exchange(
        self, header: dict[str, Any], arrays: list[np.ndarray]
    ) -> tuple[Any, list[Floats]]:
        started = time.monotonic()
        self._requests.put((header, arrays))
        try:
            reply = self._replies.get(timeout=max(self._wait, 0))
        except queue.Empty:
            raise Fault(
                f"Your code went over the time limit of {self._limits.wait_seconds:g} s on the "
                "clock. Look for an endless loop, or for something that it waits on."
            ) from None
        self._wait -= time.monotonic() - started
        if isinstance(reply, EOFError | OSError):
            raise self._ending()
        if isinstance(reply, Fault):
            raise reply
        if "fault" in reply[0]:
            raise Fault(str(reply[0]["fault"])[:1000])
        return reply[0], list(reply[1])

    def _ending(self) -> Fault:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        status = self._process.returncode
        if sys.platform != "win32" and status == -signal.SIGXCPU:
            return Fault(
                f"Your code went over the time limit of {self._limits.seconds:g} s of CPU time. "
                "Look for an endless loop, or for Python loops that NumPy could do on whole arrays."
            )
        return Fault(
            f"Your code's process ended before it answered (exit status {status}). It may have "
            "called os._exit, crashed, or been stopped for using too much time or memory."
        )

    def _converse(self) -> None:
        requests, replies = (
            cast(IO[bytes], p) for p in (self._process.stdin, self._process.stdout)
        )
        with contextlib.suppress(OSError), requests, replies:
            for request in iter(self._requests.get, None):
                try:
                    worker.send(requests, *request)
                    self._replies.put(worker.receive(replies))
                except (EOFError, OSError) as ending:
                    self._replies.put(ending)
                except Exception:  # bytes from another writer can fail to parse in any way
                    self._replies.put(_garbled())

    def _drain(self) -> None:
        with cast(IO[bytes], self._process.stderr) as output:
            if len(output.read(MOST_OUTPUT + 1)) > MOST_OUTPUT:
                self._replies.put(
                    Fault("Your code printed more than 1 MB of output. Remove prints from loops.")
                )
                while output.read(2**16):  # closing the pipe would raise another fault first
                    pass


def _garbled() -> Fault:
    return Fault("Your code wrote to the grader's connection, so its answer cannot be read.")


@contextlib.contextmanager
def started(program: Program, limits: Limits) -> Iterator[Student]:
    """Load a program in a scratch folder. A statement that hangs or crashes is left out."""
    if "storage_env.py" in program.texts:
        raise LoadFault("The folder holds its own storage_env. Remove it, and patch nothing.")
    while True:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            for name, text in program.texts.items():
                Path(scratch, name).write_text(text, "utf-8")
            with contextlib.closing(Student(scratch, limits)) as student:
                try:
                    student.load(program)
                except Fault as fault:
                    running = Path(scratch, worker.RUNNING)
                    if not running.is_file() or len(program.fatal) == _MOST_RESTARTS:
                        raise LoadFault(str(fault)) from None
                    program.fatal.append(place := running.read_text("utf-8", "replace")[:300])
                    program.failures.append(f"{str(fault).partition('. ')[0]} ({place}).")
                else:
                    yield student
                    return
