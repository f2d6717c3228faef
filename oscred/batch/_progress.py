"""Progress on standard error: a bar on a terminal, and now and then a line in a log."""

import contextlib
import shutil
import sys
from collections.abc import Callable, Iterator

from tqdm import tqdm

from oscred._support._activity import activity, working_time

_SECONDS_BETWEEN_DRAWINGS, _SECONDS_BETWEEN_LINES = 0.1, 30.0
_PLAIN = "oscred: {percentage:.0f}% of {total_fmt} {unit}, {remaining} left"


@contextlib.contextmanager
def counting(total: int | None, unit: str, show: bool | None) -> Iterator[Callable[[int], None]]:
    """Gives the function that is told of each number of things done. A log needs `show=True`."""
    start = last = working_time()
    done = 0

    def text(**style: object) -> str:
        if total is None:
            return f"oscred: {done:,} {unit}"
        elapsed = working_time() - start
        return tqdm.format_meter(done, total, elapsed, unit_scale=total >= 1000, **style)  # pyright: ignore[reportArgumentType]

    def report(count: int) -> None:
        nonlocal done, last
        done += count
        if line and working_time() - last >= _SECONDS_BETWEEN_DRAWINGS:
            width = min(shutil.get_terminal_size().columns - 1, 100)
            is_ascii = not (sys.stderr.encoding or "").lower().startswith("utf")
            line.progress, last = text(unit=f" {unit}", ncols=width, ascii=is_ascii), working_time()
        elif show and not line and working_time() - last >= _SECONDS_BETWEEN_LINES:
            print(text(unit=unit, bar_format=_PLAIN), file=sys.stderr, flush=True)
            last = working_time()

    with activity("solving", show) as visible:
        line = None if show is False else visible
        try:
            yield report
        finally:
            if line:
                line.progress = ""
