"""One line on a terminal that says what is happening, and a clock that stops for compiling."""

import contextlib
import contextvars
import sys
import threading
from collections.abc import Iterator
from time import monotonic
from typing import Literal

_DELAY, _INTERVAL = 0.3, 0.2
_COMPILING = "compiling"


def is_watched() -> bool:
    """Whether standard error goes to a terminal or a notebook, and not to a file or a pipe."""
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)


class Line:
    """Shows the innermost activity under way, and erases itself in the end.

    Attributes:
        progress: Shown in place of the activities while it is set and nothing is compiled.
    """

    def __init__(self) -> None:
        self.activities: list[str] = []
        self.progress = ""
        self._width, self._lock, self._is_over = 0, threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._keep_up, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._is_over.set()
        self._thread.join()
        self.erase()

    def erase(self) -> None:
        """To make room for other output. The line comes back below it."""
        self._show("")

    def _keep_up(self) -> None:
        start, pause = monotonic(), _DELAY
        while not self._is_over.wait(pause):
            words, progress, pause = [*self.activities], self.progress, _INTERVAL
            if progress and _COMPILING not in words:
                self._show(progress)
            elif words:
                doing = ", ".join(words[-2:]) if words[-1] == _COMPILING else words[-1]
                self._show(f"oscred: {doing} ({monotonic() - start:.0f} s)")

    def _show(self, text: str) -> None:
        with self._lock, contextlib.suppress(OSError, ValueError):  # the terminal may be gone
            if text or self._width:
                sys.stderr.write(f"\r{text:{self._width}}" + ("" if text else "\r"))
                sys.stderr.flush()
                self._width = len(text)


# False within a call that was told to show nothing.
_line = contextvars.ContextVar[Line | Literal[False] | None]("line", default=None)
_seconds_compiling = contextvars.ContextVar("seconds_compiling", default=0.0)


def make_room() -> None:
    """Before anything else is printed."""
    if line := _line.get():
        line.erase()


@contextlib.contextmanager
def activity(words: str, show: bool | None = None) -> Iterator[Line | None]:
    """Name what is being done. `show=False` hides it, and all the activities within it."""
    with contextlib.ExitStack() as stack:
        if _line.get() is None and show is False:
            stack.callback(_line.reset, _line.set(False))
        elif _line.get() is None and is_watched():
            stack.callback(_line.reset, _line.set(stack.enter_context(contextlib.closing(Line()))))
        if line := _line.get():
            line.activities.append(words)
            stack.callback(line.activities.remove, words)
        yield line or None


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    start = working_time()
    try:
        with activity(_COMPILING):
            yield
    finally:
        _seconds_compiling.set(monotonic() - start)


def working_time() -> float:
    """Seconds on a clock that has stood still whenever this thread compiled."""
    return monotonic() - _seconds_compiling.get()
