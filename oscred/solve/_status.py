"""How a solve ended."""

import enum

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree


class Status(enum.IntEnum):
    """The outcome of a run or of one point of a scan. Anything but `OK` comes with NaN."""

    OK = 0
    INVALID_INPUT = 1
    NOT_FINITE = 2
    MAX_STEPS = 3
    LEFT_DISC = 4
    PAST_FULL = 5

    @property
    def message(self) -> str:
        """What happened, and what to do about it."""
        return {
            Status.OK: "the solve succeeded",
            Status.INVALID_INPUT: "an argument was NaN or out of range",
            Status.NOT_FINITE: "the forces were not finite or the step size collapsed; check them",
            Status.MAX_STEPS: (
                "the solver ran out of steps; raise `max_steps` or `rtol`, or if one time constant "
                "is far below the others, pass the stiff solver=diffrax.Kvaerno5()"
            ),
            Status.PAST_FULL: "a delay spans more steps than are remembered; raise `past_steps`",
            Status.LEFT_DISC: (
                "the state left the unit disc or lost its accuracy at the unit circle; lower "
                "`rtol`, raise the order of a cut series, or for point masses without noise use "
                "method=Kernels()"
            ),
        }[self]


def nan_unless_ok(status: Array, tree: PyTree) -> PyTree:
    """Multiplying, unlike selecting, makes the gradient of a failed run NaN and not zero."""
    factor = jnp.where(status == Status.OK, 1.0, jnp.nan)
    return jax.tree.map(lambda leaf: leaf * factor, tree)


def count_failures(status: ArrayLike) -> dict[Status, int]:
    codes, counts = np.unique(np.extract(status, status), return_counts=True)  # OK is 0
    return dict(zip(map(Status, codes.tolist()), counts.tolist(), strict=True))
