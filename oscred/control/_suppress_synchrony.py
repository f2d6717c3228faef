"""Keep the coherence low with a lasting stimulus or a feedback."""

from collections.abc import Callable, Sequence
from typing import Any, Unpack

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._compiler import on_the_host, stage
from oscred._result import about
from oscred._support._activity import activity
from oscred._support._checks import Check, as_count, as_real, enforce, finite, non_negative
from oscred._support._types import Report
from oscred._support._warnings import warn
from oscred.batch._box import Bounds, Box, Sampler
from oscred.batch._named_arguments import GivenModel, GivenState, evaluate
from oscred.batch._progress import counting
from oscred.batch._system_family import SystemFamily
from oscred.control._results import Suppression
from oscred.control._window_means import WindowMeans
from oscred.dynamics._method import Method
from oscred.dynamics._subject import subject_of
from oscred.dynamics._system import State, System
from oscred.models import Model
from oscred.numerics._quasi_newton import Evaluation, descend
from oscred.solve._enough_moments import require_accuracy, with_enough_moments
from oscred.solve._settings import Settings, SolverOptions, require_gradient
from oscred.solve._simulate import simulate
from oscred.solve._status import Status

_MOST_PARAMETERS = 128
_LONGER = 10
# Steps of differences, in radians of the sine that keeps the bounds.
_WIDE, _CHECKING = 0.03, 3e-3
_COHERENCE, _POWER = (1.0, 0.0), (0.0, 1.0)
_MISLED = (
    "Gradients mislead here: the loss is far steeper within a tiny step than across a wider one, "
    "as in chaotic or very long runs. The parameters lie in a good region, but are no optimum."
)


@on_the_host()
@with_enough_moments
def suppress_synchrony(
    model: Callable[..., Model],
    state: State | Callable[..., State],
    bounds: Bounds,
    window: ArrayLike | Sequence[ArrayLike],
    *,
    price: ArrayLike = 0.0,
    pooled: bool = True,
    samples: int | None = None,
    starts: int = 4,
    steps: int = 60,
    periodic: Sequence[str] | None = None,
    seed: int = 0,
    method: Method | None = None,
    progress: bool | None = None,
    **options: Unpack[SolverOptions],
) -> Suppression:
    """Minimise the mean of |Z_1| + price·|u|² over a window, and check that the effect lasts.

    This is for models in which incoherence is no attractor, so that the input u has to go on. It is
    whatever `with_stimulus` and `with_feedback` have added. The bounds are sampled, and the best
    samples descend. The result is `verified` if the coherence stays as low, to within 5% plus
    0.01, in a following window ten times longer. The call warns if it does not, and also if runs
    are so sensitive that gradients mislead; the search then goes by wider differences.

    Args:
        model: A function from some of the names to a model with its stimulus or feedback.
        state: An initial state, or a function from some of the names to one.
        bounds: A pair (low, high) for each name. Arrays make the parameter an array.
        window: The times (start, end) between which the mean is taken, or only the end.
        price: What a mean |u|² of 1 is worth in coherence.
        pooled: For several populations: whether the coherence is that of all their oscillators
            together, which coordinated reset lowers, or the mean of their own coherences.
        samples: How many points to try at first; by default 32 for each parameter, up to 512.
        starts: How many of them descend.
        steps: The most steps of a descent.
        periodic: The names that wrap around; by default those whose bounds are 2π apart.
        seed: Decides where the samples lie.
        method: The description to integrate, as in `simulate`.
        progress: Whether to show progress; by default only for a long search.
        **options: See `SolverOptions`.
    """
    box, span, price = Box(bounds, periodic, model, state), _window(window), as_real("price", price)
    as_count("the number of parameters", box.size, most=_MOST_PARAMETERS)
    enforce(non_negative("price", price))
    require_gradient(method)
    starts, steps = as_count("starts", starts, most=1024), as_count("steps", steps)
    samples = min(32 * box.size, 512) if samples is None else as_count("samples", samples, 1, 2**20)
    with activity("preparing", progress):
        family = SystemFamily(model, state, box.example, method, Settings(**options))
        means = WindowMeans(family, box, bool(pooled))
    if price and family.template.model._additions is None:
        raise ValueError(
            "`price` has nothing to weigh: `model` adds no input by `with_stimulus` or "
            "`with_feedback`."
        )

    with counting(None, "trajectories", progress) as report:
        loss = _Loss(means, span, float(price), report)
        x = Sampler(box.size, seed).draw(max(samples, starts))
        if np.isinf(values := loss(x)).all():
            _refuse(model, state, method, box.at(x[0]), means(x[:1], span, _COHERENCE).status[0])
        x, values, is_misled = loss.descended(x[np.argsort(values)[:starts]], steps)
        now, power = (means(x, span, weights, tight=True) for weights in (_COHERENCE, _POWER))
        following = span[1], span[1] + _LONGER * (span[1] - span[0])
        later = means(x, following, _COHERENCE, tight=True)

    lasts = later.values <= 1.05 * now.values + 0.01
    # One that lasts is preferred, unless it lasts only because it does little.
    best = np.argmin(values + np.where(lasts, 0, np.fmin(later.values - now.values, 1)))
    params = {name: jnp.asarray(value) for name, value in box.at(x[best]).items()}
    require_accuracy(family.template, later.truncation_error[best])
    remarks = _remarks(
        now.values[best], later.values[best], lasts[best], later.status[best], following
    )
    if not lasts[best]:
        warn(remarks)
    if is_misled[best]:
        warn(_MISLED)
    start = evaluate(state, params)
    result = Suppression(
        params=params,
        loss=float(now.values[best] + price * power.values[best]),
        coherence=float(now.values[best]),
        power=float(power.values[best]),
        later=float(later.values[best]),
        verified=bool(lasts[best]),
        sensitive=bool(is_misled[best]),
        message=" ".join([remarks, *([_MISLED] if is_misled[best] else [])]),
        trajectories=means.runs,
        window=span,
        pooled=bool(pooled),
        model=evaluate(model, params),
        _simulate=lambda model, ts: simulate(model, start, ts, method=method, **options),
    )
    return about(result, subject_of(stage(lambda: System(result.model, start, method))))


class _Loss:
    """Differences take the fast path, and also show where a derivative would say nothing."""

    def __init__(
        self, means: WindowMeans, window: tuple[float, float], price: float, report: Report
    ) -> None:
        self._means, self._window, self._price, self._report = means, window, price, report
        self._wraps = np.asarray(means.box.wraps)
        self._narrow = min(float(means.family.settings.tolerance) ** 0.5, _CHECKING)

    def __call__(self, x: NDArray) -> NDArray:
        self._report(len(x))
        values = self._means(x, self._window, (1.0, self._price)).values
        return np.where(np.isnan(values), np.inf, values).astype(float)

    def descended(self, x: NDArray, steps: int) -> tuple[NDArray, NDArray, NDArray]:
        """The points, their losses, and whether gradients mislead there."""
        v = np.where(self._wraps, 2 * x, np.arcsin(2 * x - 1))
        is_misled = self._misleads(v)
        for _ in range(2):
            widths, was_misled = np.where(is_misled, _WIDE, self._narrow), is_misled
            v, values = descend(lambda v, h=widths: self._around(v, h), v, 0.5, steps, 1e-6)
            if np.array_equal(is_misled := self._misleads(v), was_misled):
                break
        return self._unit(v), values, is_misled  # pyright: ignore[reportPossiblyUnboundVariable]

    def _unit(self, v: NDArray) -> NDArray:
        return np.where(self._wraps, v / 2 % 1, (1 + np.sin(v)) / 2)

    def _around(self, v: NDArray, widths: NDArray) -> Evaluation:
        size = v.shape[1]
        stencil = np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        points = v[:, None] + widths[:, None, None] * stencil
        values = self(self._unit(points.reshape(-1, size))).reshape(len(v), -1)
        with np.errstate(invalid="ignore"):
            gradients = (values[:, 1 : size + 1] - values[:, size + 1 :]) / (2 * widths[:, None])
        return Evaluation.without_barriers(
            values[:, 0], np.nan_to_num(gradients, posinf=0, neginf=0), np.full(v.shape, 0.3)
        )

    def _misleads(self, v: NDArray) -> NDArray:
        near, far = (
            self._around(v, np.full(len(v), h))
            for h in (self._narrow, 10 * self._narrow + _CHECKING)
        )
        gap, size = np.linalg.norm([near.gradient - far.gradient, far.gradient], axis=2)
        return gap > 0.5 * size + near.value + 0.1


def _window(window: ArrayLike | Sequence[ArrayLike]) -> tuple[float, float]:
    ends = np.asarray(as_real("window", window, ndim=None))
    if ends.shape not in ((), (2,)):
        raise ValueError(f"`window` must be an end or a pair (start, end), got {window!r}.")
    start, end = ends.tolist() if ends.ndim else (0.0, float(ends))
    expected = "times with 0 ≤ start < end"
    enforce(finite("window", ends), Check("window", 0 <= start < end, expected, window))
    return start, end


def _remarks(
    now: float, later: float, lasts: bool, status: int, following: tuple[float, float]
) -> str:
    span = "from t = {:g} to {:g}".format(*following)
    if status != Status.OK:
        return f"The verification {span} failed: {Status(int(status)).message}."
    if not lasts:
        return (
            f"The effect does not last: the mean coherence is {now:.3g} in the window, but "
            f"{later:.3g} {span}. Choose a later or a longer `window`."
        )
    return f"The mean coherence is {now:.3g} in the window, and {later:.3g} {span}."


def _refuse(
    model: GivenModel,
    state: GivenState,
    method: Method | None,
    params: dict[str, NDArray],
    status: Any,
) -> None:
    System(evaluate(model, params), evaluate(state, params), method)  # may name the cause
    raise ValueError(f"Every run failed: {Status(int(status)).message}.")
