"""Lyapunov spectra by repeated QR factorisation."""

from typing import Any, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from oscred._checks import as_count, as_real, enforce, is_traced, non_negative, positive
from oscred.dynamics._method import Method
from oscred.dynamics._ott_antonsen import OttAntonsen
from oscred.dynamics._system import State, System, Variables, kernel_count
from oscred.dynamics._three_variables import ThreeVariables
from oscred.models import Model, Riccati
from oscred.solve._flow import initial_status, resume
from oscred.solve._integrate import NO_ENSEMBLE_GRADIENT, Problem
from oscred.solve._packing import Shapes, flatten
from oscred.solve._result import Drawable
from oscred.solve._settings import Settings, SolverOptions
from oscred.solve._status import Status, nan_unless_ok, warn

_MOST_INTERVALS = 10_000_000


class Spectrum(Drawable):
    """Lyapunov exponents, averaged over a finite time.

    Attributes:
        times: The times since the end of the transient.
        history: The estimates of the exponents at each of those times, to judge convergence by.
        transverse: Λ = <Re(b + 2cQ)>, the rate at which the Ott–Antonsen manifold attracts. One
            for each population if there are several.
        status: A `Status` code.
    """

    times: Array
    history: Array
    transverse: Array
    status: Array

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
    t_final: float = 1000.0,
    *,
    transient: float = 100.0,
    interval: float = 1.0,
    count: int | None = None,
    method: Method | None = None,
    **options: Unpack[SolverOptions],
) -> Spectrum:
    """The Lyapunov spectrum of the motion that starts from `state`.

    Args:
        model: The forces and the noise.
        state: The initial distribution, or a tuple with one for each population.
        t_final: How long to average. Estimates for regular motion converge like 1/t or log(t)/t.
        transient: How long to run before that.
        interval: The time between orthogonalisations.
        count: How many of the largest exponents to compute; by default all.
        method: By default `OttAntonsen()` for a wrapped Cauchy, which has two exponents, and
            `ThreeVariables()` for any other state, which has six.
        **options: See `SolverOptions`.

    Examples:
        >>> spectrum = oscred.lyapunov(models.Bistable(), dist.WrappedCauchy(0.9), 100.0)
        >>> print(f"{spectrum.exponents[1]:.6f} {spectrum.transverse:.6f}")
        -1.641062 -1.869033
    """
    times = {"t_final": t_final, "transient": transient, "interval": interval}
    t_final, transient, interval = (float(as_real(name, x)) for name, x in times.items())
    enforce(positive("t_final", t_final), positive("interval", interval))
    enforce(non_negative("transient", transient))
    if method is None:
        states = state if isinstance(state, tuple | list) else [state]
        on_manifold = all(kernel_count(population) == 1 for population in states)
        method = OttAntonsen() if on_manifold else ThreeVariables()
    system = System(model, state, method)
    if method.sampling_error:
        raise ValueError(NO_ENSEMBLE_GRADIENT)
    size = jax.eval_shape(lambda system: flatten(system.start()), system).size
    count = as_count("count", size if count is None else count, most=size)
    skipped, kept = round(transient / interval), max(round(t_final / interval), 1)
    as_count("(transient + t_final)/interval", skipped + kept, most=_MOST_INTERVALS)

    spectrum = _spectrum(system, Settings(**options), jnp.asarray(interval), skipped, kept, count)
    if not is_traced(spectrum):
        if spectrum.status != Status.OK:
            warn(f"The run failed and holds NaN: {Status(int(spectrum.status)).message}.")
        elif np.min(spectrum.history[-1]) * interval < -12:
            warn("The smallest exponents are lost in the solver's error. Shorten `interval`.")
    return spectrum


class _Linearised(eqx.Module):
    """The field for (variables, a stack of tangents, ∫Re(b + 2cQ)dt)."""

    system: System

    def __call__(self, t: Array, state: tuple[Variables, Variables, Array]) -> tuple[Any, ...]:
        system, (variables, tangents, _) = self.system, state

        def along(tangent: Variables) -> Variables:
            return jax.jvp(lambda v: system.rates(t, v), (variables,), (tangent,))[1]

        columns = variables, system.states(variables), system.coefficients(t, variables)
        transverse = system.layout.join(system.layout.each(_transverse_rate, *columns))
        return system.rates(t, variables), jax.vmap(along)(tangents), transverse


def _transverse_rate(variables: Any, state: Any, coefficients: Riccati) -> Array:
    Q = variables.Q if hasattr(variables, "Q") else state._low_moments(1)[0]
    return (coefficients.b + 2 * coefficients.c * Q).real


@eqx.filter_jit
def _spectrum(
    system: System, settings: Settings, interval: Array, skipped: int, kept: int, count: int
) -> Spectrum:
    initial = system.start()
    shapes, size = Shapes(initial), flatten(initial).size
    zero = jnp.zeros(system.model.populations or ())

    def one_interval(carry: tuple[Any, ...], index: Array) -> tuple[Any, Any]:
        variables, basis, status = carry
        y0 = variables, jax.vmap(shapes.unflatten)(basis), zero
        span = index * interval, (index + 1) * interval
        problem = Problem(_Linearised(system), y0, *span, system.model.jumps())
        (variables, tangents, transverse), _, status = resume(problem, status, settings)
        q, r = jnp.linalg.qr(jax.vmap(flatten)(tangents).T)
        return (variables, q.T, status), (jnp.log(jnp.abs(jnp.diag(r))), transverse)

    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(size, count))).Q.T
    start = initial, jnp.asarray(basis), initial_status(system, settings, True)
    (*_, status), (growth, transverse) = jax.lax.scan(
        one_interval, start, jnp.arange(skipped + kept)
    )
    times = interval * jnp.arange(1, kept + 1)
    averages = (
        jnp.cumsum(growth[skipped:], 0) / times[:, None],
        transverse[skipped:].mean(0) / interval,
    )
    history, rate = nan_unless_ok(status, averages)
    return Spectrum(times, history, rate, status)
