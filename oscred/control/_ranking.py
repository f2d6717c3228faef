"""Where to stimulate a network: the cost of a switch through each population alone."""

from collections.abc import Sequence
from typing import Any, Literal, Unpack

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._compiler import on_the_host
from oscred._result import Finding, about
from oscred._support._activity import activity
from oscred._support._checks import as_count, as_real, between, enforce
from oscred._support._console import printable
from oscred._support._tracing import is_traced
from oscred._support._warnings import warn
from oscred.attractors._attractor import Attractor, AttractorLike
from oscred.attractors.search._listed import GivenAttractors
from oscred.batch._box import Box
from oscred.batch._progress import counting
from oscred.control._scenarios import Scenarios
from oscred.control.resets._reset_tester import ResetTester
from oscred.distributions import Distribution, PerPopulation, reset
from oscred.dynamics._method import Method
from oscred.dynamics._system import State, System, require_model
from oscred.models import Model, Stimulus
from oscred.models._additions import Populations, channel_of, population_indices
from oscred.numerics._bisection import Bracket, bisect
from oscred.solve._enough_moments import require_accuracy, with_enough_moments
from oscred.solve._settings import Settings, SolverOptions, with_settings

_SHOWN = 3


class Ranking(Finding):
    """What `rank_populations` found.

    Attributes:
        costs: For each population, the least size that reaches the target, from 0 to 1. It is
            infinite where no size that was tried does, and NaN where the population was left out.
        measure: What a size is: a "share of the stimulus", or the "fraction reset".
        labels: The name of each population, or None.
        message: The outcome in words.
        trajectories: The work done.
        target: The attractor that was aimed for.
    """

    costs: Array
    measure: str = eqx.field(static=True)
    labels: tuple[str, ...] | None = eqx.field(static=True)
    message: str
    trajectories: int
    target: Attractor

    _summary = ("order", "names", "least_costs", "measure", "message", "trajectories", "target")

    @property
    def order(self) -> Array:
        """The populations through which the switch works, with the cheapest first."""
        costs = np.asarray(self.costs)
        return jnp.asarray(np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()])

    @property
    def names(self) -> list[str]:
        """Their labels, or else their numbers."""
        return [self.labels[k] if self.labels else str(k) for k in self.order.tolist()]

    @property
    def least_costs(self) -> Array:
        """Their costs."""
        return self.costs[self.order]

    def __repr__(self) -> str:
        pairs = zip(self.names[:_SHOWN], self.least_costs.tolist(), strict=False)
        best = ", ".join(f"{name} at {cost:.3g}" for name, cost in pairs)
        return printable(f"Ranking({self.message}{best and f' The cheapest: {best}.'})")


@on_the_host()
@with_enough_moments
def rank_populations(
    model: Model,
    state: State,
    by: Stimulus | Distribution | PerPopulation,
    *,
    channel: Literal["h", "omega", "current"] | None = None,
    populations: Populations = None,
    labels: Sequence[str] | None = None,
    target: int | AttractorLike = 0,
    attractors: GivenAttractors = None,
    samples: int = 4,
    tolerance: float = 1e-3,
    t_max: ArrayLike | None = None,
    method: Method | None = None,
    progress: bool | None = None,
    **options: Unpack[SolverOptions],
) -> Ranking:
    """For each population, the least intervention in it alone that switches the whole network.

    Args:
        model: The network without the intervention.
        state: Its state at t = 0.
        by: The strongest stimulus that is allowed, of which a share is given; or a distribution,
            to which a fraction of the oscillators is reset.
        channel: Where a stimulus goes. By default the current of neurons, and otherwise h.
        populations: The indices of those to try. By default all are.
        labels: A name for each population.
        target: The attractor to reach, as in `minimal_reset`. By default the least coherent.
        attractors: `Attractor`s or states on them. By default `find_attractors(model)`.
        samples: How many evenly spaced sizes are tried, from the least up. Sizes that work only
            between two of them are missed.
        tolerance: To within this, the first size that works is then narrowed down.
        t_max: When to give up on a run, as in `basin_map`.
        method: The description to integrate, as in `simulate`.
        progress: Whether to show progress; by default only for a long search.
        **options: See `SolverOptions`.
    """
    count = _checked_count(model, state, method, labels)
    tried = np.unique(population_indices(model, populations) or range(count))
    enforce(between("tolerance", as_real("tolerance", tolerance), 1e-6, 0.1))
    sizes = np.linspace(0, 1, as_count("samples", samples, most=1024) + 1)
    family, start = _intervention(model, state, by, channel, count)
    box = Box({"population": (0, count), "size": (0, 1)}, (), family, start)
    with activity("preparing", progress):
        settings = Settings.of(method, options)
        cases = Scenarios(family, start, box, {}, attractors, target, t_max, method, settings)
    aim, costs = cases.attractors[cases.target], np.full(count, np.nan)

    with counting(None, "trajectories", progress) as report:
        tester = ResetTester(box, "size", [cases.nominal], report)
        if cases.obstacle:
            costs[tried], message = np.inf, cases.obstacle
        elif tester.works(np.zeros((1, 2)))[0].all():
            costs[tried], message = 0.0, f"The state reaches {aim.name} by itself."
        else:
            costs[tried] = _least_sizes(tester, cases, (tried + 0.5) / count, sizes, tolerance)
            works = np.isfinite(costs).sum()
            message = (
                f"A switch to {aim.name} was found through {works} of {len(tried)} populations."
            )
    measure = "share of the stimulus" if isinstance(by, Stimulus) else "fraction reset"
    names = None if labels is None else tuple(map(str, labels))
    ranking = Ranking(jnp.asarray(costs), measure, names, message, tester.trajectories, aim)
    return about(ranking, {"model": model.describe()})


def _checked_count(
    model: Model, state: State, method: Method | None, labels: Sequence[str] | None
) -> int:
    if is_traced((require_model(model), state)):
        raise ValueError("`rank_populations` cannot run under `jit`, `vmap` or `grad`.")
    if (count := model.populations) is None:
        raise ValueError("`model` has one population. Use `minimal_reset` for its cheapest switch.")
    if labels is not None and (isinstance(labels, str) or len(labels) != count):
        raise ValueError(f"`labels` must be a list of {count} names, one for each population.")
    System(model, state, method)
    return count


def _intervention(
    model: Model, state: Any, by: object, channel: str | None, count: int
) -> tuple[Any, Any]:
    """The model and the state. One of them is a function of the population and the size."""

    def shares(population: Array, size: Array) -> Array:
        return size * (jnp.floor(population) == np.arange(count))

    def stimulated(population: Array, size: Array) -> Model:
        return model.with_stimulus(**{channel_of(model, channel): by * shares(population, size)})  # pyright: ignore[reportOperatorIssue, reportArgumentType]

    if isinstance(by, Stimulus):
        if not by.ends:
            raise ValueError("`by` must be a stimulus that ends, so that the switch can last.")
        return stimulated, state
    if not isinstance(by, Distribution | PerPopulation):
        raise TypeError(
            f"`by` must be a stimulus, such as a `Pulse`, or a distribution; got {by!r}."
        )
    if channel is not None:
        raise ValueError("`channel` is for a stimulus, and `by` is a distribution.")
    return model, lambda population, size: reset(state, shares(population, size), by)


def _least_sizes(
    tester: ResetTester, cases: Scenarios, places: NDArray, sizes: NDArray, tolerance: float
) -> NDArray:
    """`places` are the populations in the unit coordinates of the tester."""
    least = np.full(len(places), np.inf)
    for size in sizes[1:]:
        if len(rows := np.flatnonzero(np.isinf(least))):
            works = tester.works(np.c_[places[rows], np.full(len(rows), size)])[0]
            least[rows[works]] = size
    if not len(rows := np.flatnonzero(np.isfinite(least))):
        return least
    bracket = Bracket(*(np.c_[places[rows], least[rows] - step] for step in (0, sizes[1])))
    found = bisect(lambda x, _: tester.works(x[:, 0])[0], bracket, tolerance).inside
    checks = tester.runs_of([with_settings(cases.nominal, Settings.tightened)])
    _, [holds], [errors] = tester.run(checks, found)
    require_accuracy(cases.nominal.settle.family.template, errors.max())
    if not holds.all():
        warn(
            f"{np.count_nonzero(~holds)} of the costs failed at a tighter tolerance of the solver, "
            "and may be off by more than `tolerance`. Lower `rtol`."
        )
    least[rows] = found[:, 1]
    return least
