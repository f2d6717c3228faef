"""The count of what has gone wrong in a grid of runs."""

from collections import Counter

import numpy as np
from jaxtyping import PyTree

from oscred._support._tracing import is_traced
from oscred.solve._status import Status, count_failures


class Trouble:
    """A tally of what has gone wrong, over one piece of a grid after another."""

    def __init__(self) -> None:
        self.points, self.truncation_error = 0, 0.0
        self.failures: Counter[Status] = Counter()
        self.reasons: Counter[int] = Counter()
        self.invalid: int | None = None

    def note(self, values: dict[str, PyTree], first: int = 0) -> None:
        """Takes from a task's values those that are no part of a result."""
        status, truncation_error = values["status"], values.pop("truncation_error")
        reasons = values.pop("reasons")
        if is_traced((status, truncation_error)):
            return
        if reasons is not None:
            counts = np.bincount(np.extract(reasons, reasons))
            self.reasons += Counter(dict(enumerate(counts[1:].tolist(), 1)))
        self.points += status.size
        self.failures.update(count_failures(status))
        largest = np.fmax.reduce(np.asarray(truncation_error), axis=None)
        self.truncation_error = float(np.fmax(self.truncation_error, largest))
        if self.invalid is None and Status.INVALID_INPUT in self.failures:
            self.invalid = first + int(np.argmax(np.asarray(status) == Status.INVALID_INPUT))
