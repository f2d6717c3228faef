"""What kind of bifurcation an event is, by the eigenvalue λ or the Floquet multiplier μ that
crosses.

| | Steady state | Cycle |
| --- | --- | --- |
| the parameter turns back | λ = 0: fold | μ = 1: cycle fold |
| the equations lose rank | λ = 0: branch | μ = 1: branch |
| a complex pair | λ = ±iω: Hopf | abs(μ) = 1: torus (Neimark–Sacker) |
| | | μ = −1: period doubling |

See Kuznetsov, Elements of Applied Bifurcation Theory (2004),
https://doi.org/10.1007/978-1-4757-3978-7.
"""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.continuation.equations._critical import Critical, Folds, Hopfs, Onsets
from oscred.continuation.equations._cycles import Cycles
from oscred.continuation.equations._equations import Equations, Point
from oscred.continuation.equations._homoclinic import Homoclinic
from oscred.continuation.equations._rank_loss import RankLoss
from oscred.continuation.paths._events import Event
from oscred.numerics._linear import as_dense, least_singular, square_part

Kind = Literal[
    "fold", "hopf", "branch", "cycle fold", "period doubling", "torus", "homoclinic", "cusp",
    "takens-bogdanov", "bautin",
]  # fmt: skip

_REAL = 1e-5  # the imaginary part of an eigenvalue that is real, or the angle of a multiplier
_REAL_AT_A_FOLD = 3e-3  # there it grows like the root of the distance
_AT_THE_TIP = 3e-4  # an eigenvalue grows from there like the square of this, and is lost in noise


class Special(NamedTuple):
    """`crossing` is the eigenvalue that crosses, or the logarithm of the multiplier."""

    kind: Kind
    point: Point
    crossing: complex = 0j

    def is_same_as(self, other: "Special") -> bool:
        gap = np.linalg.norm(self.point.features - other.point.features)
        return self.kind == other.kind and bool(gap < 1e-5)

    def is_tip_of(self, other: "Special") -> bool:
        """Whether it is no true fold, but where the side branch of a pitchfork turns back."""
        if (self.kind, other.kind) != ("fold", "branch"):
            return False
        return bool(np.linalg.norm(self.point.features - other.point.features) < _AT_THE_TIP)


def identified(event: Event) -> Special | None:
    """None unless the condition that defines one of the kinds holds there."""
    point, equations = event.point, event.point.equations
    if not event.is_exact:
        return None
    if isinstance(equations, Folds):
        return Special("takens-bogdanov" if 1 in event.tests else "cusp", point)
    if isinstance(equations, Hopfs | Onsets):
        return _on_curve_of_hopf_points(event, equations)
    crossing = complex(point.reading.spectrum[event.tests[0]])
    if isinstance(equations, Cycles):
        if abs(crossing.imag) > _REAL:
            is_negative = abs(crossing.imag) > np.pi - _REAL
            return Special("period doubling" if is_negative else "torus", point, crossing)
        if event.stretch.turns_back:
            return Special("cycle fold", point)
        return Special("branch", point) if _is_junction(event) else None
    # Without damping, ±λ meet at a fold and leave it as ±iω. Then only one test changes sign.
    is_alone = len(event.stretch.crossed) == 1 and event.stretch.turns_back
    if abs(crossing.imag) > (_REAL_AT_A_FOLD if is_alone else _REAL) * equations.family.rate:
        return Special("hopf", point, crossing)
    if _is_junction(event):
        return Special("branch", point)
    return Special("fold", point) if event.stretch.turns_back else None


def _on_curve_of_hopf_points(event: Event, equations: Hopfs | Onsets) -> Special | None:
    point = event.point
    if isinstance(equations, Onsets) and 1 in event.tests:
        return Special("takens-bogdanov", point) if equations.is_takens_bogdanov(point.u) else None
    before, after = (x.reading.hint.clear_value for x in event.stretch)
    oscillates = abs(equations.frequency(point.u)) > _REAL_AT_A_FOLD * equations.family.rate
    return Special("bautin", point) if before * after < 0 and oscillates else None


def onsets(special: Special) -> list[tuple[float, NDArray]]:
    """The frequency and the shape of each rotating state that is born here from incoherence.

    Such a mode only turns, so the motion of a unit of time, or of a period, equals a turning of it.
    """
    point, family = special.point, special.point.equations.family
    space, identity = family.space, np.eye(family.size)
    if not space.symmetric or space.turns(point.states):
        return []
    angles = dict.fromkeys([special.crossing.imag, -special.crossing.imag])
    if isinstance(point.equations, Cycles):
        monodromy = np.linalg.multi_dot(point.equations.evaluate(point.u).details.jacobians[::-1])
        operators = {
            x / point.reading.period: monodromy - space.turned(identity, x).T for x in angles
        }
    else:
        matrix = as_dense(square_part(family.linearise(point.states, point.unit).jacobian[0]))
        operators = {x: (matrix - x * np.asarray(space.generator).T) / family.rate for x in angles}
    # A null vector of the operator is such a mode, if the rotation moves it at all.
    shapes = {frequency: least_singular(x, 1) for frequency, x in operators.items()}
    return [
        (frequency, vectors[-1])
        for frequency, (values, vectors) in shapes.items()
        if values[-1] < 1e-6 and np.linalg.norm(vectors[-1] @ space.generator) > 0.5
    ]


def critical(special: Special) -> tuple[Critical, NDArray] | None:
    """The equations that a fold or a Hopf point of steady states solves, and their solution."""
    point, rate = special.point, special.point.equations.family.rate
    if isinstance(point.equations, Cycles):
        return None
    if special.kind == "fold":
        return Folds.around(point, [])
    if found := onsets(special):
        frequency, _ = found[0]
        return Onsets.around(point, [Onsets.number(frequency / rate)])
    if special.kind in ("hopf", "takens-bogdanov"):
        return Hopfs.around(point, [Hopfs.number(special.crossing.imag / rate)])
    return None


def curve_through(special: Special) -> tuple[Equations, NDArray] | None:
    """For a special point of a line across a plane: the equations of its curve, and a solution."""
    course = special.point.equations.family.course
    special = special._replace(point=special.point.in_plane())
    if special.kind == "homoclinic":
        return Homoclinic.around(special.point)
    return critical(special) or RankLoss.around(
        special.point, special.kind, special.crossing, course
    )


def _is_junction(event: Event) -> bool:
    """At a fold, the column of the parameter makes up for the rank that the others lose."""
    at_ends = max(map(least_singular_value, event.stretch))
    return least_singular_value(event.point) < 1e-3 * at_ends


def least_singular_value(point: Point) -> float:
    """Of the Jacobian, with its columns for the parameters."""
    return least_singular(point.equations.evaluate(point.u).jacobian, 2)[0][-2]
