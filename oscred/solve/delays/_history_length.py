"""Running again with a longer history, where a delay has spanned more steps than were kept.

The history is an array of fixed size, so its length is part of the compiled program and has to be
guessed. A run that outgrows it ends with `Status.PAST_FULL`.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._support._tracing import is_traced
from oscred.dynamics._system import System
from oscred.solve._settings import MOST_PAST_STEPS, Settings
from oscred.solve._status import Status

_Result = TypeVar("_Result")
Rows = slice | NDArray

_GROWTH = 8  # each length compiles anew, so few are tried
_MOST_NUMBERS = 2**25  # in the history of one run, which is then 256 MB


def with_enough_history(
    run: Callable[[Settings, Rows], _Result],
    status_of: Callable[[_Result], ArrayLike],
    settings: Settings,
    system: System,
    least_steps: int = 0,
) -> _Result:
    """`run(settings, rows)` for all rows, and again for those whose history was too short.

    The result is that of one run, or a pytree of NumPy arrays with a row for each. A user's own
    `past_steps` is never raised, and neither is that of a traced run.
    """
    everything = slice(None)
    if settings.past_steps or not system.past_steps:
        return run(settings, everything)
    steps = max(system.past_steps, least_steps)
    result = run(settings.remembering(steps), everything)
    width = system.memory.history.table.shape[1]  # pyright: ignore[reportOptionalMemberAccess]
    most = min(MOST_PAST_STEPS, 2 ** (max(_MOST_NUMBERS // width, 1).bit_length() - 1))
    while steps < most:
        steps = min(_GROWTH * steps, most)
        status = status_of(result)
        if is_traced(status) or not (is_full := np.asarray(status) == Status.PAST_FULL).any():
            break
        if is_full.all():
            result = run(settings.remembering(steps), everything)
            continue
        rows = np.flatnonzero(is_full)
        again = run(settings.remembering(steps), rows)
        for whole, part in zip(jax.tree.leaves(result), jax.tree.leaves(again), strict=True):
            whole[rows] = part
    return result
