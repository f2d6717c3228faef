"""Why a point has no label, and what to change."""

import enum
from collections import Counter


class Reason(enum.IntEnum):
    """0 stands for a point that has a label, or whose run failed."""

    EDGE_TO_COME = 1
    ON_A_SADDLE = 2
    OFF_THE_MANIFOLD = 3
    DID_NOT_STAY = 4
    NEAR_NONE = 5

    def message(self, horizon: str) -> str:
        """`horizon` is the name of the argument that ends a run."""
        return {
            Reason.EDGE_TO_COME: f"ended before the last edge of the forces (raise `{horizon}`)",
            Reason.ON_A_SADDLE: (
                "lie on a basin boundary, where rounding would decide (move them a little)"
            ),
            Reason.OFF_THE_MANIFOLD: (
                "had the Z_1 of an attractor, but were still off the Ott–Antonsen manifold, which "
                f"may take a time of several 1/γ (raise `{horizon}` and `max_steps`, or γ)"
            ),
            Reason.DID_NOT_STAY: (
                "were near a listed state but did not stay, so it is no attractor of their model "
                "(leave out `attractors`, or list those of that model)"
            ),
            Reason.NEAR_NONE: (
                f"were near none of the attractors at the end (raise `{horizon}` if they are slow, "
                "or add what is missing to `attractors`; neutral motion has no label, nor has a "
                "run that a symmetry holds on an unstable state)"
            ),
        }[self]


def explain(horizon: str, reasons: Counter[int], points: int) -> str:
    causes = [f"{count} {Reason(code).message(horizon)}" for code, count in reasons.most_common()]
    return f"{reasons.total()} of {points} points are unresolved: {'; '.join(causes)}."
