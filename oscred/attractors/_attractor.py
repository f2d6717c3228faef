"""What a population settles on."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import compiled
from oscred._result import Savable
from oscred._support._checks import as_complex, as_real, enforce, positive
from oscred._support._console import Text
from oscred._support._math import modulus
from oscred._support._tracing import array_module, is_traced
from oscred.attractors._chart import Chart, States, cauchy_states
from oscred.distributions import Distribution, WrappedCauchy
from oscred.distributions._memory import Memory, carrying, memory_of
from oscred.distributions._per_population import parts_of
from oscred.dynamics._rotation import Charges
from oscred.dynamics._system import State
from oscred.models import Model
from oscred.models._slots import Slot

Kind = Literal["fixed point", "rotating", "cycle", "torus", "chaotic", "aperiodic"]


class Attractor(eqx.Module, Savable):
    """A stable motion. With Cauchy noise it lies on the Ott–Antonsen manifold.

    `find_attractors` returns these. Where it does not apply, `Attractor.at` names one by hand.

    Attributes:
        orbit: Z_1 at one time for a steady state, and at equal steps of time around a cycle. For
            a torus or chaos, at scattered times, which under a forcing are whole periods. With
            several populations it has a last axis for them.
        kind: "fixed point", "rotating" (steady but for a common turning), "cycle", "torus"
            (quasi-periodic) or "chaotic".
        frequency: The mean rate at which all phases turn together.
        period: The period of a cycle, apart from that turning. For a torus or chaos under a
            forcing, that of the forcing. Otherwise NaN.
        exponent: The largest Lyapunov exponent on the manifold, without those that are zero.
        radius: A run has settled here once Z_1 is within `radius` of the orbit...
        spread: ...and the variance of its Poisson kernels is below `spread`.
        margin: The distance to the nearest other steady state or attractor.
        saddle: Z_1 of the nearest unstable steady state, or None.
        symmetric: Whether every turning of the orbit belongs to the same attractor.
        on_ring: Whether every shift of it along a ring of populations does too.
        locking: How many periods of the forcing are in `period`; 0 without forcing.
        truncation_error: With delays, the past is held as a series, and this is how far an exact
            run from `state` strays from the orbit. With other noise than Cauchy's, it is at least
            the size of the last moments that are held, and with a spread at least the error of
            its classes. Otherwise None.
        transverse: Λ, the rate at which the manifold attracts here, for each population. None off
            the manifold.
        multipliers: The Floquet multipliers of a cycle on the manifold, by falling modulus. One is
            1 if the cycle is free, and another if it can be turned. None for the other kinds.
        exponent_error: For a torus or chaos, the standard error of `exponent`. Otherwise None.
    """

    orbit: Array
    kind: Kind = eqx.field(static=True)
    frequency: Array
    period: Array
    exponent: Array
    radius: Array
    spread: Array
    margin: Array
    saddle: Array | None = None
    symmetric: bool = eqx.field(static=True, default=False)
    locking: int = eqx.field(static=True, default=0)
    truncation_error: Array | None = None
    # All of the state beyond Z_1, along the orbit and at the saddle; or what a named state carried.
    _chart: Chart | None = None
    _coordinates: Array | None = None
    _saddle_coordinates: Array | None = None
    _carried: tuple[Memory | None, ...] | None = None
    transverse: Array | None = None
    multipliers: Array | None = None
    exponent_error: Array | None = None
    _coherence: Array | None = None  # where the points of `orbit` do not give its mean
    on_ring: bool = eqx.field(static=True, default=False)

    @staticmethod
    def at(state: State, radius: float = 0.01) -> "Attractor":
        """The attractor at the Z_1 of `state`; in a symmetric model, at any turning of it."""
        parts = parts_of(state, "attractors")
        z = [part.moment(1) for part in parts]
        size, unknown = as_real("radius", radius), jnp.full((), jnp.nan, float)
        enforce(positive("radius", size))
        orbit = as_complex("state", [z] if isinstance(state, tuple | list) else z, ndim=None)
        carried = tuple(map(memory_of, parts)) if memory_of(state) else None
        numbers = unknown, unknown, unknown, size, size, as_real("margin", 2)
        return Attractor(orbit, "fixed point", *numbers, _carried=carried)

    @property
    def state(self) -> Distribution | tuple[Distribution, ...]:
        """A state on the attractor with its memory, or one for each population.

        It is a wrapped Cauchy, or with other noise than Cauchy's a `Fourier` series. With a
        spread it is a `ByFrequency`.
        """
        if self._carried is None:
            return state_on(
                self, self.orbit[0], None if self._coordinates is None else self._coordinates[0]
            )
        if len(self._carried) < self.orbit[0].size:  # it was named by a `PerPopulation`
            return tuple(carrying(WrappedCauchy(self.orbit[0]), self._carried[0]))  # pyright: ignore[reportArgumentType]
        states = [*map(carrying, map(WrappedCauchy, self.orbit[0].ravel()), self._carried)]
        return tuple(states) if self.orbit.ndim > 1 else states[0]

    @property
    def auxiliary(self) -> dict[str, Array]:
        """The auxiliary variables at the times of `orbit`, by name."""
        if self._chart is None or self._coordinates is None:
            carried = (memory.auxiliary for memory in self._carried or () if memory)
            return {name: x[None] for values in carried for name, x in values.items()}
        return self._chart.values(self._coordinates)[0]

    @property
    def coherence(self) -> Array:
        """|Z_1|, averaged over time. One for each population if there are several."""
        if self._coherence is not None:
            return self._coherence
        if is_traced(self.orbit):
            return modulus(self.orbit).mean(axis=0)
        return as_real("orbit", np.abs(np.asarray(self.orbit)).mean(axis=0), ndim=None)

    @property
    def name(self) -> str:
        """The kind and the coherence, as a legend shows them."""
        return describe(self.kind, np.asarray(self.coherence)[None])

    def _summarised(self) -> str:
        return self.name

    def __repr__(self) -> str:
        if is_traced(self) or self.radius.ndim:
            return f"Attractor({self.kind})"
        details = f", period {self.period:.6g}" if self.kind == "cycle" else ""
        if self.kind == "rotating":
            details = f", frequency {self.frequency:.6g}"
        if self.kind == "chaotic" and self.exponent_error is not None:
            details = f", exponent {self.exponent:.3g} ± {self.exponent_error:.1g}"
        return f"{type(self).__name__}({self.name}{details})"


class Branches(eqx.Module):
    """Attractors followed across models.

    Attributes:
        params: The model's parameters, with one entry for each model.
        coherence: By model and label; NaN where a model does not have that attractor.
    """

    params: dict[str, Array]
    coherence: Array


def describe(kind: str, coherence: np.ndarray) -> str:
    """A name for an attractor with these coherences, by model and then by population."""
    if np.nanmax(coherence) < 1e-6:
        return Text("incoherence, |Z₁| = 0")
    columns, label = coherence.reshape(len(coherence), -1).T, "|Z₁|"
    if len(columns) > 4:
        columns, label = columns.mean(axis=0, keepdims=True), "mean |Z₁|"
    ends = [dict.fromkeys([f"{np.nanmin(r):.3f}", f"{np.nanmax(r):.3f}"]) for r in columns]
    return Text(f"{kind}, {label} = {', '.join(map('–'.join, ends))}")


def is_aperiodic(attractor: Attractor) -> bool:
    """Whether its `orbit` is a cloud of points in no order."""
    return attractor.kind not in ("fixed point", "rotating", "cycle")


def is_steady(attractor: Attractor) -> bool:
    return attractor.kind in ("fixed point", "rotating")


def geometry_of(attractor: Attractor) -> Attractor:
    """Without what no distance needs, and would only cause another compilation."""
    unused = "_carried", "transverse", "multipliers", "exponent_error"
    return dataclasses.replace(whole(attractor), **dict.fromkeys(unused))


def points_of(attractor: Attractor, judged: bool = False) -> NDArray:
    """The orbit in rows. With `judged`, a forced cycle only at whole periods of the forcing."""
    orbit = np.asarray(attractor.orbit).reshape(len(attractor.orbit), -1)
    if judged and attractor.locking and not is_aperiodic(attractor):
        return orbit[len(orbit) * np.arange(attractor.locking) // attractor.locking]
    return orbit


def state_on(attractor: Attractor, z1: Array, coordinates: Array | None) -> States:
    """The state at one point of an attractor."""
    if (chart := attractor._chart) is None or coordinates is None:
        return cauchy_states(z1)
    return chart.state_at(z1, coordinates, attractor.frequency, is_steady(attractor))


def whole(attractor: Attractor) -> Attractor:
    """With whole places in `orbit`: each Z_1 joined to its coordinates in the chart."""
    if attractor._coordinates is None:
        return attractor
    xp = array_module(attractor)
    orbit, saddle = xp.asarray(attractor.orbit), attractor.saddle
    orbit = xp.hstack([orbit.reshape(len(orbit), -1), attractor._coordinates])
    saddle = None if saddle is None else xp.append(saddle, attractor._saddle_coordinates)
    return dataclasses.replace(
        attractor, orbit=orbit, saddle=saddle, _coordinates=None, _saddle_coordinates=None
    )


def phases_only(attractor: Attractor) -> Attractor:
    return dataclasses.replace(
        attractor, _chart=None, _coordinates=None, _saddle_coordinates=None, _carried=None
    )


def by_moments(attractor: Attractor) -> Attractor:
    """With the moments of the whole population in place of its classes, and without its saddle."""
    if attractor._chart is None or attractor._coordinates is None:
        return attractor
    chart, coordinates = _by_moments(attractor._chart, attractor.orbit, attractor._coordinates)
    return dataclasses.replace(
        attractor, _chart=chart, _coordinates=coordinates, saddle=None, _saddle_coordinates=None
    )


_by_moments = compiled(Chart.by_moments)


def without_past(attractor: Attractor) -> Attractor:
    """For a `whole` attractor."""
    chart = attractor._chart
    if chart is None or chart.line is None:
        return attractor
    present = chart.of_the_present()
    dropped = len(chart.charges) - (0 if present is None else len(present.charges))
    return dataclasses.replace(
        attractor, orbit=attractor.orbit[:, :-dropped], saddle=None, _chart=present
    )


def charges_of(attractor: Attractor) -> Charges | None:
    """How the numbers of a `whole` attractor turn under its symmetry; None if it has none."""
    if not attractor.symmetric or attractor._chart is None:
        return 1 if attractor.symmetric else None
    charges = attractor._chart.charges
    return np.append(np.ones(attractor.orbit.shape[1] - len(charges), int), charges)


# How a user may name an attractor: as one that was found, or by a state on it.
AttractorLike = Attractor | State


def as_attractors(
    attractors: object, model: Model, name: str = "attractors"
) -> tuple[Attractor, ...]:
    """The model's attractors, from a list of them or of states on them. `name` is the argument."""
    if not isinstance(attractors, tuple | list):
        raise TypeError(f"`{name}` must be a list of Attractors or states, got {attractors!r}.")
    for given in attractors:
        if not isinstance(given, Attractor):
            parts_of(given, name)
    found = [a if isinstance(a, Attractor) else Attractor.at(a) for a in attractors]
    for attractor in found:
        if attractor.orbit.shape[1:] != (() if model.populations is None else (model.populations,)):
            raise ValueError(
                f"`{name}` must be states of the model's {model.populations or 1} "
                f"population(s); got one with Z_1 of shape {attractor.orbit.shape[1:]}."
            )
        chart, forces = attractor._chart, model._forces
        if chart and _forms(chart.auxiliary + chart.signals) != _forms(
            forces.auxiliary + forces.signals
        ):
            raise ValueError(
                f"`{name}` holds {attractor!r}, which has the auxiliary variables or the "
                f"delays of another model. Leave out `{name}` to have attractors found."
            )
    return tuple(dataclasses.replace(a, symmetric=a.symmetric or model.symmetric) for a in found)


def _forms(slots: Sequence[Slot]) -> list[tuple[str, object]]:
    return [(slot.name, slot.like) for slot in slots]
