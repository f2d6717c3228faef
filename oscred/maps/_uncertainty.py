"""The uncertainty exponent α of basin boundaries.

The share f of the points whose attractor changes within a distance ε goes as f(ε) ∝ ε^α. In d
parameters the boundary then has the dimension d − α.

Grebogi, McDonald, Ott and Yorke (1983), Phys. Lett. A 99, 415.
"""

from collections.abc import Callable, Sequence
from typing import Unpack

import equinox as eqx
import numpy as np
import scipy
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._result import Result, about
from oscred._support._checks import Check, as_count, as_real, enforce
from oscred._support._warnings import warn
from oscred.attractors._attractor import AttractorLike
from oscred.attractors.settling._classifier import UNRESOLVED
from oscred.batch._box import Bounds, Box
from oscred.batch._named_arguments import any_names
from oscred.dynamics._method import Method
from oscred.dynamics._system import State
from oscred.maps._basin_fractions import MOST_NUMBERS, label_samples
from oscred.maps._estimate import require_confidence
from oscred.models import Model
from oscred.solve._settings import Settings, SolverOptions

_DISTANCES = np.geomspace(1e-2, 1e-4, 5)
_RESAMPLINGS = 2000  # of the bootstrap: 50 lie beyond each end of a 95% interval
_FEWEST_PAIRS = 10  # that reach different attractors; fewer give no slope


class Uncertainty(Result):
    """The share of the points whose fate changes within a distance ε goes as ε to the `exponent`.

    Attributes:
        exponent: 1 for a smooth boundary, and less for a fractal one.
        low: The lower end of its confidence interval, for the sampling error alone.
        high: The upper end.
        distances: The values of ε, as shares of the bounds.
        shares: The share at each.
        parameters: The number of real parameters.
    """

    exponent: float
    low: float
    high: float
    distances: NDArray
    shares: NDArray
    parameters: int = eqx.field(static=True)

    @property
    def dimension(self) -> float:
        """That of the boundary."""
        return self.parameters - self.exponent

    def __repr__(self) -> str:
        return f"Uncertainty(exponent {self.exponent:.3f}, from {self.low:.3f} to {self.high:.3f})"


def uncertainty_exponent(
    model: Model | Callable[..., Model],
    state: State | Callable[..., State],
    bounds: Bounds,
    samples: int = 20_000,
    *,
    distances: ArrayLike | Sequence[float] | None = None,
    confidence: float = 0.95,
    attractors: Sequence[AttractorLike] | None = None,
    seed: int = 0,
    t_max: ArrayLike | None = None,
    method: Method | None = None,
    progress: bool | None = None,
    **options: Unpack[SolverOptions],
) -> Uncertainty:
    """How much more precisely a parameter must be known for its outcome to be more certain.

    Each random point runs with a neighbour at each of the `distances`. The exponent is fitted to
    the numbers of pairs that part, and its interval comes from resampling the points. A warning
    says if the numbers follow no power law.

    Args:
        model: A model, or a function from some of the names to one.
        state: An initial state, or a function from some of the names to one.
        bounds: A pair (low, high) for each name, as in `basin_fractions`.
        samples: How many points to draw.
        distances: Shares of the bounds, below 0.25; by default five from 1e-2 to 1e-4.
        confidence: That of the interval.
        attractors: As in `basin_fractions`.
        seed: Decides the points.
        t_max: When to give up on a run, as in `basin_map`. A pair with such a run is left out.
        method: The description to integrate, as in `simulate`.
        progress: Whether to show progress. By default only on a terminal or in a notebook.
        **options: See `SolverOptions`.
    """
    box, confidence = Box(bounds, (), any_names), require_confidence(confidence)
    sizes = np.unique(as_real("distances", _DISTANCES if distances is None else distances, 1))
    as_count("len(set(distances))", len(sizes), least=2, most=32)
    enforce(Check("distances", (sizes > 0) & (sizes < 0.25), "between 0 and 0.25", sizes))
    samples = as_count("samples", samples, most=MOST_NUMBERS // (box.size * (len(sizes) + 1)))
    generator = np.random.default_rng(as_count("seed", seed, least=0))
    # Points keep clear of the faces, so that their neighbours lie within the bounds too.
    points = generator.uniform(sizes[-1], 1 - sizes[-1], size=(samples, box.size))
    directions = generator.normal(size=(len(sizes), samples, box.size))
    neighbours = points + sizes[:, None, None] * directions / np.linalg.norm(
        directions, axis=2, keepdims=True
    )
    unit, settings = np.vstack([points, *neighbours]), Settings.of(method, options)
    runs = label_samples(
        model, state, box, unit, None, attractors, t_max, method, progress, settings
    )
    own, *others = runs.labels.reshape(-1, samples)
    counted = (own != UNRESOLVED) & (np.array(others) != UNRESOLVED)
    parted = counted & (own != np.array(others))
    return about(fitted(sizes, parted, counted.mean(axis=1), confidence, box.size), runs.subject)


def fitted(
    sizes: NDArray, parted: NDArray, counted: NDArray, confidence: float, parameters: int
) -> Uncertainty:
    """`parted` is by distance and point, and `counted` the share of pairs that have labels."""
    counts, logs = parted.sum(axis=1), np.log(sizes)
    if counts.sum() < _FEWEST_PAIRS or np.count_nonzero(counts) < 2:
        raise ValueError(
            f"Only {counts.sum()} pairs of neighbours reach different attractors, which gives no "
            "exponent. Raise `samples`, or choose `bounds` that hold a boundary."
        )
    # Points are alike if their pairs part at the same distances, so patterns are resampled.
    patterns, frequencies = np.unique(parted.T, axis=0, return_counts=True)
    drawn = np.random.default_rng(0).multinomial(
        parted.shape[1], frequencies / parted.shape[1], _RESAMPLINGS
    )
    resampled = drawn @ patterns
    exponents = _likeliest_exponents(logs, np.vstack([counts, resampled]), counted)
    low, high = np.nanquantile(exponents[1:], [(1 - confidence) / 2, (1 + confidence) / 2])

    # The Poisson deviance of the power law is χ², less two degrees of freedom for its fit.
    expected = counted * sizes ** exponents[0]
    expected *= counts.sum() / expected.sum()
    deviance = 2 * scipy.special.kl_div(counts, expected).sum()
    if len(sizes) > 2 and scipy.special.chdtrc(len(sizes) - 2, deviance) < 1e-3:
        warn(
            "The shares of uncertain points follow no power law, so the interval is too narrow. "
            "Look at `plot()`, and give smaller `distances`."
        )
    shares = counts / (parted.shape[1] * counted)
    return Uncertainty(float(exponents[0]), float(low), float(high), sizes, shares, parameters)


def _likeliest_exponents(logs: NDArray, counts: NDArray, exposure: NDArray) -> NDArray:
    """For each row, the α for which Poisson counts with means ∝ exposure·ε^α are most likely.

    At that α the mean of ln ε over the counts equals its expected value. The latter rises with α,
    so it is tabulated once and inverted for all rows.
    """
    alphas = np.linspace(-2, 6, 8001)
    weights = scipy.special.softmax(np.log(exposure + 1e-300) + alphas[:, None] * logs, axis=1)
    with np.errstate(invalid="ignore"):
        return np.interp(counts @ logs / counts.sum(axis=1), weights @ logs, alphas)
