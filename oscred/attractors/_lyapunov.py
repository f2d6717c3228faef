"""Lyapunov spectra by repeated QR factorisation."""

from typing import Any, Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from oscred._checks import as_count, as_real, enforce, is_traced, non_negative, positive
from oscred._compiler import compiled, stage
from oscred._result import Drawable, about
from oscred._warnings import warn
from oscred.attractors._vector_field import Variation, VectorField, transverse_rates
from oscred.dynamics._method import Method
from oscred.dynamics._subject import subject_of
from oscred.dynamics._system import State, System, kernel_count
from oscred.dynamics.descriptions._ott_antonsen import OttAntonsen
from oscred.dynamics.descriptions._three_variables import ThreeVariables
from oscred.dynamics.memory._delay_line import MOST_TERMS, DelayLine
from oscred.models import Model
from oscred.solve._flow import initial_status
from oscred.solve._settings import Settings, SolverOptions, require_gradient
from oscred.solve._status import Status, nan_unless_ok

_MOST_INTERVALS = 10_000_000
_USUAL_INTERVALS = {"transient": 100, "t_final": 1000}
_INTERVALS_IF_TRACED = 4096
_TOLERATED_ERROR = 1e-3


class Spectrum(Drawable):
    """Lyapunov exponents, averaged over a finite time.

    Attributes:
        times: The times since the end of the transient.
        history: The estimates of the exponents at each of those times, to judge convergence by.
        transverse: Λ = <Re(b + 2cQ)>, the rate at which the Ott–Antonsen manifold attracts. One
            for each population if there are several.
        status: A `Status` code.
        truncation_error: With delays, the size of the last terms of the series that stands for the
            past, in the state and in the directions of the exponents. Otherwise 0.
    """

    times: Array
    history: Array
    transverse: Array
    status: Array
    truncation_error: Any = 0.0

    @property
    def exponents(self) -> Array:
        """The exponents of the description that was integrated, the largest first."""
        return jnp.sort(self.history[-1], descending=True)

    def ladder(self, rungs: int = 3) -> Array:
        """For a run on the manifold: its exponents with nΛ, twice each, for n up to `rungs`."""
        n = jnp.repeat(jnp.arange(1, as_count("rungs", rungs) + 1), 2)
        rates = jnp.outer(n, self.transverse).ravel()
        return jnp.sort(jnp.concatenate([self.exponents, rates]), descending=True)

    def __repr__(self) -> str:
        if is_traced(self) or self.status.ndim:
            return "Spectrum()"
        exponents, rate = (np.round(np.asarray(x), 6) for x in (self.exponents, self.transverse))
        return f"Spectrum(exponents={exponents}, transverse={rate})"


def lyapunov(
    model: Model,
    state: State,
    t_final: float | None = None,
    *,
    transient: float | None = None,
    interval: float | None = None,
    count: int | None = None,
    method: Method | None = None,
    **options: Unpack[SolverOptions],
) -> Spectrum:
    """The Lyapunov spectrum of the motion that starts from `state`.

    Args:
        model: The forces and the noise.
        state: The initial distribution, or a tuple with one for each population.
        t_final: How long to average; by default 1000 of the model's time scales. Estimates for
            regular motion converge like 1/t or log(t)/t.
        transient: How long to run before that; by default 100 time scales.
        interval: The time between orthogonalisations; by default about one time scale.
        count: How many of the largest exponents to compute; by default all, or with delays
            as many as there would be without them.
        method: By default `OttAntonsen()` for a wrapped Cauchy, which has two exponents, and
            `ThreeVariables()` for any other state, which has six.
        **options: See `SolverOptions`.

    Examples:
        >>> spectrum = oscred.lyapunov(models.Bistable(), dist.WrappedCauchy(0.9), 100.0)
        >>> print(f"{spectrum.exponents[1]:.6f} {spectrum.transverse:.6f}")
        -1.641062 -1.869033
    """
    if method is None:
        states = state if isinstance(state, tuple | list) else [state]
        on_manifold = all(kernel_count(population) == 1 for population in states)
        method = OttAntonsen() if on_manifold else ThreeVariables()
    field = VectorField(System(model, state, method).approximated(DelayLine.of(model)))
    require_gradient(method)
    size = jax.eval_shape(VectorField.start, field).size
    usual = jax.eval_shape(lambda f: f.vector(f.system.start()._replace(past=None)), field).size
    count = as_count("count", usual if count is None else count, most=size)
    given = {"transient": transient, "t_final": t_final, "interval": interval}
    (skipped, short), (kept, interval) = _intervals(1 / field.pace.coupling, given)
    as_count("(transient + t_final)/interval", skipped + kept, most=_MOST_INTERVALS)

    lengths = jnp.asarray(short, float), jnp.asarray(interval, float)
    spectrum = _spectrum(field, Settings(**options), lengths, skipped, kept, count)
    while (line := field.system.line) and not is_traced(spectrum):
        if not spectrum.truncation_error > _TOLERATED_ERROR or line.terms >= MOST_TERMS:
            break
        field = VectorField(field.system.approximated(line.finer()))
        spectrum = _spectrum(field, Settings(**options), lengths, skipped, kept, count)
    if not is_traced(spectrum):
        if spectrum.truncation_error > _TOLERATED_ERROR:
            warn(
                f"The past is resolved only to {spectrum.truncation_error:.0e}, so the exponents "
                "may be off, the smallest most of all. Ask for a smaller `count`."
            )
        if spectrum.status != Status.OK:
            warn(f"The run failed and holds NaN: {Status(int(spectrum.status)).message}.")
        elif np.min(spectrum.history[-1]) * interval < -12:
            warn("The smallest exponents are lost in the solver's error. Shorten `interval`.")
    return about(spectrum, subject_of(stage(lambda: field.system)))


def _intervals(scale: Any, given: dict[str, Any]) -> list[tuple[int, Any]]:
    """The number and the length of the intervals of the transient, and of those that count."""
    times: Any = {name: float(as_real(name, x)) for name, x in given.items() if x is not None}
    enforce(*((non_negative if k == "transient" else positive)(k, x) for k, x in times.items()))

    def divided(name: str) -> tuple[int, Any]:
        least, usual = int(name == "t_final"), _USUAL_INTERVALS[name]
        if is_traced(scale) and not {name, "interval"} <= times.keys():  # counts must be known
            count = _INTERVALS_IF_TRACED if name in times else usual
            return count, times[name] / count if name in times else times.get("interval", scale)
        total = times.get(name, usual * scale)
        count = max(round(total / times.get("interval", scale)), least)
        return count, times.get("interval", total / max(count, 1))

    return [divided(name) for name in _USUAL_INTERVALS]


@compiled
def _spectrum(
    field: VectorField,
    settings: Settings,
    lengths: tuple[Array, Array],
    skipped: int,
    kept: int,
    count: int,
) -> Spectrum:
    short, interval = lengths

    def time(index: Array) -> Array:
        return short * jnp.minimum(index, skipped) + interval * jnp.maximum(index - skipped, 0)

    def one_interval(state: Variation, index: Array) -> tuple[Any, Any]:
        end = field.vary(state, time(index), time(index + 1), settings, transverse_rates)
        q, r = jnp.linalg.qr(end.tangents.T)
        tail = jax.vmap(last_terms)(jnp.vstack([end.x, q.T])).max()
        growth = jnp.log(jnp.abs(jnp.diag(r)))
        return end._replace(tangents=q.T, total=None), (growth, end.total, tail)

    def last_terms(x: Array) -> Array:
        series = jax.tree.leaves(field.variables(x).past)
        return jnp.stack([jnp.zeros(()), *(abs(terms[-2:]).max() for terms in series)]).max()

    x, status = field.start(), initial_status(field.system, settings, True)
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(x.size, count))).Q.T
    start = Variation(x, jnp.asarray(basis), status, depths=field.system.depths(field.variables(x)))
    end, (growth, transverse, tails) = jax.lax.scan(one_interval, start, jnp.arange(skipped + kept))
    times = interval * jnp.arange(1, kept + 1)
    averages = (
        jnp.cumsum(growth[skipped:], 0) / times[:, None],
        transverse[skipped:].mean(0) / interval,
    )
    history, rate = nan_unless_ok(end.status, averages)
    return Spectrum(times, history, rate, end.status, tails[skipped:].mean())
