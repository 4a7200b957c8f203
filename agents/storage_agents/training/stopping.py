"""Ctrl-C, SIGTERM and SIGHUP as one request to stop, which never cuts a save short."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class Stop:
    """While entered, notes each signal, and within `at_once` also raises `KeyboardInterrupt`.

    A signal that is ignored, as under `nohup`, or that the program handles itself, is left alone.
    """

    def __init__(self) -> None:
        self.signal: int | None = None
        self._at_once = False
        self._earlier: dict[int, Any] = {}

    def __enter__(self) -> "Stop":
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                    self._earlier[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: Any) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, handler)

    def _receive(self, number: int, _: Any) -> None:
        self.signal = self.signal or number
        if self._at_once:
            self._at_once = False  # a second signal must not break what handles the first
            raise KeyboardInterrupt

    @contextmanager
    def at_once(self, wanted: bool = True) -> Iterator[None]:
        """Let a signal interrupt the block, or with False make it wait for the block's end."""
        earlier, self._at_once = self._at_once, wanted
        try:
            yield
        finally:
            self._at_once = earlier

    def check(self) -> None:
        """Raise for a signal that had to wait, or whose exception a library swallowed."""
        if self.signal:
            self._at_once = False
            raise KeyboardInterrupt
