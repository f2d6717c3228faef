"""The infinitesimal phase response curve of a collective rhythm."""

from collections.abc import Sequence
from typing import Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._compiler import on_the_host
from oscred._result import Finding, about
from oscred._support._tracing import is_traced
from oscred._support._warnings import warn
from oscred.attractors._attractor import Attractor
from oscred.attractors.response._adjoint import Adjoint
from oscred.attractors.response._locking import as_ratio, averaged_drift, harmonics_of
from oscred.attractors.response._rhythm import Rhythm, as_phases
from oscred.batch._family import Family
from oscred.dynamics._channel import Channel
from oscred.dynamics._system import require_model
from oscred.models import Model
from oscred.models._additions import Populations
from oscred.models.stimuli._stimulus import Stimulus

_FEWEST_SAMPLES, _MOST_SAMPLES = 128, 8192  # of the whole curve
_TOLERATED_ERROR = 1e-3


class InfinitesimalResponse(Finding):
    """How far a weak input u advances a collective rhythm, by the phase at which it arrives.

    Attributes:
        phases: The collective phases, as in `phase_response`.
        shifts: The lasting advance, in radians for each unit of ∫u dt.
        imaginary_shifts: The same for an imaginary u. None but in the channel h.
        frequency: The rate at which the phase grows.
        outputs: What the rhythm does at these phases: its "coherence", and such as the "rate".
        attractor: The rhythm.
        error: An estimate of that of `shifts`, as a share of the largest.
    """

    phases: Array
    shifts: Array
    imaginary_shifts: Array | None
    frequency: float
    outputs: dict[str, NDArray]
    attractor: Attractor
    error: float
    _channel: Channel = eqx.field(static=True)
    _whole: NDArray | None  # complex, at equal steps; None if it does not repeat

    _summary = "channel", "period", "phases", "shifts", "imaginary_shifts", "error", "attractor"

    @property
    def channel(self) -> str:
        """Where u goes: "h", "omega" or "current"."""
        return self._channel.name

    @property
    def period(self) -> float:
        """That of the rhythm; NaN for a state that has a phase, but does not turn."""
        return 2 * np.pi / abs(self.frequency) if self.attractor.kind != "fixed point" else np.nan

    @property
    def can_lock(self) -> bool:
        """Whether there is a `locking_range`: the rhythm has a period, and one phase for u."""
        return self._whole is not None and not np.isnan(self.period)

    def locking_range(
        self, stimulus: Stimulus, ratio: Sequence[int] | str = "1:1"
    ) -> tuple[float, float]:
        """The least and the greatest period at which a stimulus of this shape locks the rhythm.

        It is right to first order in the stimulus, whose shape is stretched with its period. The
        two are equal if there is no locking to that order. `bifurcations` gives exact tongues.

        Args:
            stimulus: An endless one, such as a `Sinusoid` or a `Train`, of any period.
            ratio: "1:2" is one cycle of the rhythm in two periods of the stimulus.
        """
        curve, (cycles, periods) = self._periodic_curve(), as_ratio("ratio", ratio)
        self._require_turning()
        if not isinstance(stimulus, Stimulus) or stimulus.ends:
            raise ValueError(
                "`stimulus` must repeat without end, as a `Sinusoid` or a `Train` does without a "
                f"`duration` or a `count`; got {stimulus!r}."
            )
        if self.channel != "h" and jnp.iscomplexobj(stimulus(0.0)):
            raise TypeError(f"`stimulus` must be real in the {self.channel}.")
        sense = np.sign(self.frequency)
        speeds = sense * (
            self.frequency + averaged_drift(curve, sense, stimulus, (cycles, periods))
        )
        if speeds.min() <= 0:
            raise ValueError(
                "`stimulus` is strong enough to stop the rhythm, and so far from weak. "
                "`bifurcations` gives the range at any strength."
            )
        low, high = 2 * np.pi * cycles / periods / np.array([speeds.max(), speeds.min()])
        return float(low), float(high)

    def _periodic_curve(self) -> NDArray:
        if self._whole is None:
            raise ValueError(
                "This rhythm has two phases, that of its cycle and that of its turning, and an "
                'input to h acts on both. Use the channel "omega", or `bifurcations`.'
            )
        return self._whole

    def _require_turning(self) -> None:
        if np.isnan(self.period):
            raise ValueError(
                "This state does not turn, so it has no period to lock. Give `model` a frequency."
            )

    def __repr__(self) -> str:
        shifts = np.asarray(self.shifts)
        period = "" if np.isnan(self.period) else f", period {self.period:.6g}"
        extent = f"shifts from {shifts.min():.4g} to {shifts.max():.4g}"
        return f"InfinitesimalResponse({self.channel}, {len(shifts)} phases, {extent}{period})"


@on_the_host()
def infinitesimal_response(
    model: Model,
    phases: ArrayLike | Sequence[float] | None = None,
    *,
    channel: Literal["h", "omega", "current"] | None = None,
    populations: Populations = None,
    attractor: Attractor | None = None,
) -> InfinitesimalResponse:
    """The phase response curve of a rotating state or a cycle to a weak input, by the adjoint.

    It is the limit of `phase_response` for a small impulse, divided by that impulse. For neurons,
    an impulse of current is a kick of the voltage.

    Args:
        model: An autonomous model.
        phases: The collective phases, as in `phase_response`; by default 64 around the circle.
        channel: What u is added to. By default the current of neurons, and otherwise h.
        populations: The indices of those that get u. By default all do.
        attractor: The rhythm, from `find_attractors`; by default the most coherent one.

    Examples:
        >>> turning = models.KuramotoSakaguchi(coupling=1.0, gamma=0.1, omega=1.0)
        >>> curve = oscred.infinitesimal_response(turning, [jnp.pi / 2])
        >>> print(f"{curve.shifts[0]:.6f}")  # −(R + 1/R)·sin θ, with R² = 0.8
        -2.012461
    """
    return response_of(model, phases, channel, populations, attractor)[0]


def response_of(
    model: Model,
    phases: ArrayLike | Sequence[float] | None,
    channel: str | None,
    populations: Populations,
    attractor: Attractor | None,
) -> tuple[InfinitesimalResponse, Rhythm]:
    """`infinitesimal_response`, with its rhythm."""
    if is_traced((require_model(model), phases)):
        raise ValueError("A rhythm's response cannot be found under `jit`, `vmap` or `grad`.")
    where, phases = Channel.of(model, channel, populations), as_phases(phases)
    adjoint = Adjoint(rhythm := Rhythm(model, attractor))
    shifts = adjoint.response(np.asarray(phases, float), where)
    # A cycle that also turns comes back to its first point with another orientation towards h.
    has_two_phases = rhythm.period and rhythm.space.turns(rhythm.orbit[0]) and where.name == "h"
    whole, unresolved = (None, 0.0) if has_two_phases else _whole_curve(adjoint, where)
    cut = rhythm.attractor.truncation_error
    error = max(adjoint.error, unresolved, rhythm.accuracy / 10, 0 if cut is None else float(cut))
    if error > _TOLERATED_ERROR:
        warn(f"The response is right only to about {error:.0e} of its size.")
    response = InfinitesimalResponse(
        phases,
        jnp.asarray(np.real(shifts), float),
        jnp.asarray(np.imag(shifts), float) if where.name == "h" else None,
        rhythm.frequency,
        rhythm.space.measure(rhythm.at(np.asarray(phases, float))),
        rhythm.attractor,
        error,
        where,
        whole,
    )
    return about(response, Family(lambda point: model, {}, False).subject(())), rhythm


def _whole_curve(adjoint: Adjoint, channel: Channel) -> tuple[NDArray, float]:
    """At enough equal steps for its Fourier series, and the size of the last terms of that."""
    count = _FEWEST_SAMPLES
    while True:
        curve = adjoint.response(2 * np.pi * np.arange(count) / count, channel)
        orders, terms = harmonics_of(curve)
        tail = float(abs(terms[abs(orders) > 0.4 * count]).max() / (abs(curve).max() + 1e-300))
        if tail < max(adjoint.rhythm.accuracy / 10, adjoint.error) or count == _MOST_SAMPLES:
            return curve, tail
        count *= 2
