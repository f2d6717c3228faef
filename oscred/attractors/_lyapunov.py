"""Lyapunov spectra by repeated QR factorisation.

An orthonormal set of tangent vectors follows the variational equation v' = J(x(t))·v for an
interval, and is then factorised as QR. Q starts the next interval, and the exponents are

    λ_i = (1/T) Σ ln|R_ii|, summed over the intervals of the time T.

Once a population is on the Ott–Antonsen manifold, many values of (Q, y, s) describe the same state,
and their exponents include some that no state has. So the population's own are taken there: those
along the manifold, and nΛ twice for each n ≥ 2, at which Z_n − Z_1ⁿ decays.

Benettin, Galgani, Giorgilli and Strelcyn (1980), Meccanica 15, 9.
"""

import copy
import dataclasses
from typing import Any, NamedTuple, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from oscred._compiler import compiled, stage
from oscred._result import Result, about
from oscred._support._checks import as_count, as_real, enforce, non_negative, positive
from oscred._support._tracing import is_traced
from oscred._support._warnings import warn
from oscred.attractors.field._truncation import Truncation
from oscred.attractors.field._vector_field import Variation, VectorField, transverse_rates
from oscred.distributions import ByFrequency, Distribution
from oscred.distributions._per_population import examples_of
from oscred.dynamics._method import Method
from oscred.dynamics._subject import subject_of
from oscred.dynamics._system import State, System, Variables, require_model
from oscred.dynamics._usual_method import kernel_count
from oscred.dynamics.descriptions._kernels import Kernels
from oscred.dynamics.descriptions._ott_antonsen import OttAntonsen
from oscred.dynamics.descriptions._three_variables import ThreeVariables
from oscred.dynamics.memory._delay_line import MOST_TERMS, DelayLine
from oscred.models import Model
from oscred.solve._enough_moments import warn_if_truncated
from oscred.solve._flow import initial_status
from oscred.solve._settings import Settings, SolverOptions, require_gradient
from oscred.solve._status import Status, nan_unless_ok

_MOST_INTERVALS = 10_000_000  # each keeps a row of results in memory
_USUAL_INTERVALS = {"transient": 100, "t_final": 1000}
_INTERVALS_IF_TRACED = 4096  # under jit the time scale is unknown, and a count must be fixed
_TOLERATED_ERROR = 1e-3  # in the last terms of the series that stands for a delayed past
# Distances from the manifold. A run that ends within the second has arrived since the first.
_NEAR, _ON = 1e-2, 1e-6
_BLOCKS = 8  # of a run, whose scatter gives the errors
_NEGLIGIBLE_EXPONENT = 1e-4  # of the model's rate


class Spectrum(Result):
    """Lyapunov exponents, averaged over a finite time.

    Attributes:
        times: The times since the end of the transient.
        history: The estimates of the exponents at each of those times, to judge convergence by.
        transverse: Λ = <Re(b + 2cQ)>, the rate at which the Ott–Antonsen manifold attracts. One
            for each population if there are several. NaN unless all noise and spread are Cauchy's.
        status: A `Status` code.
        truncation_error: With delays, the size of the last terms of the series that stands for the
            past, in the state and in the directions of the exponents. Otherwise 0.
    """

    times: Array
    history: Array
    transverse: Array
    status: Array
    truncation_error: Array | float = 0.0
    _along: Array | None = None  # the exponents along the manifold, if `history` has others too

    @property
    def exponents(self) -> Array:
        """The largest first."""
        return jnp.sort(self.history[-1], descending=True)

    @property
    def errors(self) -> Array:
        """How far each of `exponents` may be from its limit, judged by the parts of the run.

        It is two standard errors of eight blocks, or the drift between the halves if that is more.
        """

        def means(count: int) -> Array:
            ends = np.arange(1, count + 1) * len(self.times) // count - 1
            # `history` holds running means, so differences of t times them are sums over blocks.
            sums = jnp.diff(self.history[ends] * self.times[ends, None], axis=0, prepend=0)
            return sums / jnp.diff(self.times[ends], prepend=0)[:, None]

        if (count := min(_BLOCKS, len(self.times))) < 2:
            return jnp.full_like(self.history[-1], jnp.inf)
        scatter = 2 * means(count).std(axis=0, ddof=1) / np.sqrt(count)
        errors = jnp.maximum(scatter, jnp.abs(jnp.diff(means(2), axis=0)[0]))
        return errors[jnp.argsort(self.history[-1], descending=True)]

    def ladder(self, rungs: int = 3, first: int = 1) -> Array:
        """The exponents along the manifold, and nΛ twice for each n from `first` to `rungs`.

        This is the paper's spectrum. Its rung n = 1 is the decay of y, which changes no moment, so
        `first=2` gives the population's.
        """
        n = jnp.repeat(jnp.arange(as_count("first", first), as_count("rungs", rungs) + 1), 2)
        along = self.exponents if self._along is None else self._along
        rates = jnp.outer(n, self.transverse).ravel()
        return jnp.sort(jnp.concatenate([along, rates]), descending=True)

    def __repr__(self) -> str:
        if is_traced(self) or self.status.ndim:
            return "Spectrum()"
        exponents, rate = (np.round(np.asarray(x), 6) for x in (self.exponents, self.transverse))
        errors = " ".join(f"{error:.0e}" for error in np.asarray(self.errors))
        return f"Spectrum(exponents={exponents}, errors=[{errors}], transverse={rate})"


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

    A wrapped Cauchy gives the two exponents along the Ott–Antonsen manifold. Any other state gives
    the six largest of the population, which include multiples of Λ once it has reached the
    manifold. A warning says if the sign of the largest is within its `errors`.

    Args:
        model: The forces and the noise.
        state: The initial distribution, or a tuple with one for each population.
        t_final: How long to average; by default 1000 of the model's time scales. Estimates for
            regular motion converge like 1/t or log(t)/t.
        transient: How long to run before that; by default 100 time scales.
        interval: The time between orthogonalisations; by default about one time scale.
        count: How many of the largest exponents to compute; by default all, or with delays
            as many as there would be without them.
        method: By default `OttAntonsen()` for a wrapped Cauchy, and otherwise `ThreeVariables()`.
            With diffusion it is a chain of moments, of which six exponents are computed. So
            they are with a spread, where those below −2σ or so are the damping of its classes.
        **options: See `SolverOptions`.

    Examples:
        >>> spectrum = oscred.lyapunov(models.Bistable(), dist.WrappedCauchy(0.9), 100.0)
        >>> print(f"{spectrum.exponents[1]:.6f} {spectrum.transverse:.6f}")
        -1.641062 -1.869033
    """
    if method is None and require_model(model)._diffusion is not None:
        method = Truncation.for_models([model]).method
        count = 6 if count is None else count
    elif method is None:
        on_manifold = all(kernel_count(example) == 1 for example in examples_of(state))
        method = OttAntonsen() if on_manifold else ThreeVariables()
    field = VectorField(System(model, state, method).approximated(DelayLine.of(model)))
    require_gradient(method)
    size = field.size
    usual = jax.eval_shape(lambda f: f.vector(f.system.start()._replace(past=None)), field).size
    usual = min(usual, 6) if model._class_count > 1 else usual  # the rest belong to the classes
    count = as_count("count", usual if count is None else count, most=size)
    given = {"transient": transient, "t_final": t_final, "interval": interval}
    (skipped, short), (kept, interval) = _intervals(1 / field.pace.coupling, given)
    as_count("(transient + t_final)/interval", skipped + kept, most=_MOST_INTERVALS)

    lengths = jnp.asarray(short, float), jnp.asarray(interval, float)
    schedule, settings = _Schedule(*lengths, skipped, kept), Settings(**options)
    spectrum, least, cut = _spectrum(field, settings, schedule, count)
    # With delays, more terms of the past are taken until the last ones are small.
    while (line := field.system.line) and not is_traced(spectrum):
        if not spectrum.truncation_error > _TOLERATED_ERROR or line.terms >= MOST_TERMS:
            break
        field = VectorField(field.system.approximated(line.finer()))
        spectrum, least, cut = _spectrum(field, settings, schedule, count)
    if not is_traced(spectrum):
        if spectrum.truncation_error > _TOLERATED_ERROR:
            warn(
                f"The past is resolved only to {spectrum.truncation_error:.0e}, so the exponents "
                "may be off, the smallest most of all. Ask for a smaller `count`."
            )
        if spectrum.status != Status.OK:
            warn(f"The run failed and holds NaN: {Status(int(spectrum.status)).message}.")
        elif least * schedule.interval < -12:  # a direction shrinks to 6e-6 in one interval
            warn("The smallest exponents are lost in the solver's error. Shorten `interval`.")
        _warn_if_open(spectrum, field.pace.coupling)
        warn_if_truncated(field.system, cut)
    return about(spectrum, subject_of(stage(lambda: field.system)))


def _warn_if_open(spectrum: Spectrum, rate: float) -> None:
    largest, error = float(spectrum.exponents[0]), float(spectrum.errors[0])
    if _NEGLIGIBLE_EXPONENT * rate < abs(largest) < 2 * error:
        warn(
            f"The sign of the largest exponent is open: it is {largest:.2g} ± {error:.1g}. That of "
            "a cycle or a torus is 0. To tell those from weak chaos, raise `t_final`."
        )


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


class _Schedule(eqx.Module):
    """The intervals of the transient, which are `short`, and then those that are kept."""

    short: Array
    interval: Array
    skipped: int = eqx.field(static=True)
    kept: int = eqx.field(static=True)

    def time(self, index: Array) -> Array:
        late = jnp.maximum(index - self.skipped, 0)
        return self.short * (index - late) + self.interval * late


class _Intervals(NamedTuple):
    """A row for each. `growth` has the logarithm of the factor by which each direction grew.

    Attributes:
        transverse: The integral of Λ.
        tail: The last terms of the series that stands for a delayed past.
        cut: The description's own truncation error.
        spread: The distance from the manifold, at the start.
        manifold: The state on the manifold that has the same Z_1 and memory, at the start.
    """

    growth: Array
    transverse: Array
    tail: Array
    cut: Array
    spread: Array
    manifold: Array


def _spectrum(
    field: VectorField, settings: Settings, schedule: _Schedule, count: int
) -> tuple[Spectrum, Array, Array]:
    """Also the smallest exponent that was integrated, and the error of any cut series."""
    method = field.system.method
    manifold = None
    if field.system.is_cauchy and not isinstance(method, OttAntonsen):
        manifold = _on_manifold(field)
    rows, status = _qr_steps(field, settings, schedule, count, manifold, None)
    growth, along = rows.growth[schedule.skipped :], None
    integrated = growth
    if manifold is not None and (is_traced(rows) or rows.spread[-1] < _ON):
        size = manifold.size
        # The run has reached the manifold. Its exponents along it come from a second pass, which
        # follows the same path in the coordinates of the manifold.
        own = _qr_steps(manifold, settings, schedule, min(count, size), None, rows.manifold)[0]
        integrated = own.growth[schedule.skipped :]
        growth, along = _of_the_population(rows, integrated, schedule.skipped)
    spectrum = _averaged(growth, rows, status, schedule)
    # The manifold is then not invariant, so it has no rate.
    if not field.system.is_cauchy or field.system.model._class_count > 1:
        spectrum = dataclasses.replace(spectrum, transverse=spectrum.transverse * np.nan)
    along = None if along is None else along / schedule.interval
    least = integrated.mean(axis=0).min() / schedule.interval
    return dataclasses.replace(spectrum, _along=along), least, rows.cut[schedule.skipped :].max()


def _on_manifold(field: VectorField) -> VectorField:
    """The same equations on the manifold."""
    truncation = Truncation(Kernels(), field.system.line)
    system = copy.copy(VectorField.of(field.system.model, truncation).system)
    vars(system)["memory"] = field.system.memory
    return VectorField(system)


@compiled
def _qr_steps(
    field: VectorField,
    settings: Settings,
    schedule: _Schedule,
    count: int,
    manifold: VectorField | None,
    path: Array | None,
) -> tuple[_Intervals, Array]:
    """With the run's status. Each interval starts from its row of `path`, if that is given."""
    system = field.system

    def one_interval(state: Variation, index: Array) -> tuple[Variation, _Intervals]:
        state = state if path is None else state._replace(x=path[index], depths=None)
        t0, t1, variables = schedule.time(index), schedule.time(index + 1), field.variables(state.x)
        end = field.vary(state, t0, t1, settings, transverse_rates)
        q, r = jnp.linalg.qr(end.tangents.T)
        cut = system.truncation_error(t0, variables)
        row = _Intervals(
            jnp.log(jnp.abs(jnp.diag(r))),
            end.total,
            jax.vmap(last_terms)(jnp.vstack([end.x, q.T])).max(),
            jnp.zeros(()) if cut is None else cut,
            *(
                (jnp.zeros(()), jnp.zeros(0))
                if manifold is None
                else projected(manifold, variables)
            ),
        )
        return end._replace(tangents=q.T, total=None), row

    def last_terms(x: Array) -> Array:
        series = jax.tree.leaves(field.variables(x).past)
        return jnp.stack([jnp.zeros(()), *(abs(terms[-2:]).max() for terms in series)]).max()

    def projected(manifold: VectorField, variables: Variables) -> tuple[Array, Array]:
        centers = system.measure(_center, variables)
        groups = tuple((z,) for z in manifold.system.layout.rows(centers.T))
        return field.spread(variables), manifold.vector(variables._replace(groups=groups))

    x, status = field.start(), initial_status(system, settings, True)
    # Random directions, so that none lies in an invariant subspace by accident.
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(x.size, count))).Q.T
    start = Variation(x, jnp.asarray(basis), status, depths=system.depths(field.variables(x)))
    end, rows = jax.lax.scan(one_interval, start, jnp.arange(schedule.skipped + schedule.kept))
    return rows, end.status


def _center(state: Distribution) -> Array:
    """Z_1, of each class if there is a spread."""
    if isinstance(state, ByFrequency):
        return jax.vmap(_center)(state.parts)
    return state._low_moments(1)[0]


@compiled
def _of_the_population(rows: _Intervals, along: Array, skipped: int) -> tuple[Array, Array]:
    """The growth in each interval that is kept, and the mean of that `along` the manifold."""
    growth, spread = rows.growth[skipped:], rows.spread[skipped:]
    count, transverse = growth.shape[1], rows.transverse[skipped:].reshape(len(growth), -1)
    rungs = (n * transverse for n in range(2, (count + 1) // 2 + 2) for _ in range(2))
    candidates = jnp.hstack([along, *rungs])
    largest = jnp.argsort(candidates.sum(axis=0), descending=True)[:count]
    # From the interval after which the state never again leaves the manifold.
    has_arrived = (jax.lax.cummax(spread, reverse=True) < _NEAR) & (spread[-1] < _ON)
    return jnp.where(has_arrived[:, None], candidates[:, largest], growth), along.mean(axis=0)


@compiled
def _averaged(growth: Array, rows: _Intervals, status: Array, schedule: _Schedule) -> Spectrum:
    skipped, times = schedule.skipped, schedule.interval * jnp.arange(1, schedule.kept + 1)
    averages = (
        jnp.cumsum(growth, 0) / times[:, None],
        rows.transverse[skipped:].mean(0) / schedule.interval,
    )
    history, rate = nan_unless_ok(status, averages)
    return Spectrum(times, history, rate, status, rows.tail[skipped:].mean())
