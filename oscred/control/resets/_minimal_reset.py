"""The cheapest reset that switches a population."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Unpack

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._compiler import Call, on_the_host
from oscred._result import about
from oscred._support._activity import activity
from oscred._support._checks import as_count, between, enforce
from oscred.attractors._attractor import AttractorLike
from oscred.attractors.search._find_attractors import can_search
from oscred.attractors.search._listed import GivenAttractors
from oscred.batch._box import Bounds, Box, Sampler
from oscred.batch._named_arguments import evaluate
from oscred.batch._progress import counting
from oscred.control._lingering import only_attractor
from oscred.control._results import MinimalReset, SearchHistory
from oscred.control._scenarios import Scenarios, require_ensemble
from oscred.control.resets import _starts
from oscred.control.resets._boundary_walk import BoundaryWalk
from oscred.control.resets._reset_tester import ResetTester
from oscred.dynamics._method import Method
from oscred.dynamics._system import State, System
from oscred.dynamics.descriptions._ensemble import Ensemble
from oscred.models import Model
from oscred.solve._enough_moments import require_accuracy, with_enough_moments
from oscred.solve._settings import Settings, SolverOptions, with_settings

# Places a point at a given depth inside the basin, or gives None.
Candidate = Callable[[float], NDArray | None]


@on_the_host()
@with_enough_moments
def minimal_reset(
    model: Model | Callable[..., Model],
    state: State | Callable[..., State],
    bounds: Bounds,
    cost: str | Callable[..., ArrayLike],
    *,
    target: int | AttractorLike = 0,
    attractors: GivenAttractors = None,
    margin: Mapping[str, float] | None = None,
    ensemble: Ensemble | None = None,
    trials: int = 100,
    samples: int | None = None,
    starts: int = 3,
    depth: float | None = None,
    periodic: Sequence[str] | None = None,
    seed: int = 0,
    t_max: ArrayLike | None = None,
    method: Method | None = None,
    progress: bool | None = None,
    **options: Unpack[SolverOptions],
) -> MinimalReset:
    """The least cost that carries the state to a target attractor, verified.

    The bounds are sampled for resets that work. From the cheapest, the search follows the boundary
    of the basin downhill by gradients. It finds the best of these local optima; a domain that no
    sample hits is missed, so raise `samples` and `starts` where there may be several. If the
    model has nothing to switch to, the result says so and is not `verified`.

    Args:
        model: A model, or a function from some of the names to one.
        state: An initial state, or a function from some of the names to one.
        bounds: A pair (low, high) for each name. Arrays make the parameter an array.
        cost: A name, whose entries are summed if it is an array, or a function of some names.
        target: An index into the attractors, which are ordered by coherence, or an `Attractor` or
            state near one. By default the least coherent; −1 is the most coherent.
        attractors: `Attractor`s or states on them. By default `find_attractors(model)`.
        margin: The errors ± under which the reset must still work, for up to four names of
            `bounds` or of the model's parameters.
        ensemble: If given, also report how often this finite population switches.
        trials: How many ensembles to run for that.
        samples: How many points to try at first; by default 16 for each parameter, up to 256.
            They are doubled, up to 4096, while too few work.
        starts: How many local searches to make.
        depth: How far inside the basin the result lies, as a share of the bounds' ranges: 1e-6,
            or 1e-3 in float32.
        periodic: The names that wrap around; by default those whose bounds are 2π apart.
        seed: Decides where the samples lie.
        t_max: When to give up on a run, as in `basin_map`.
        method: The description to integrate, as in `simulate`.
        progress: Whether to show progress; by default only for a long search.
        **options: See `SolverOptions`.
    """
    box = Box(bounds, periodic, model, state)
    depth = depth or (1e-6 if box.low.dtype == np.float64 else 1e-3)
    enforce(between("depth", depth, 1e-9, 0.01))
    require_ensemble(ensemble)
    starts, trials = as_count("starts", starts), as_count("trials", trials)
    samples = min(16 * box.size, 256) if samples is None else as_count("samples", samples)
    settings = Settings.for_gradient(box.size, method, options)
    with activity("preparing", progress):
        cases = Scenarios(
            model, state, box, margin or {}, attractors, target, t_max, method, settings
        )
    aim, obstacle, candidates, x = cases.attractors[cases.target], cases.obstacle, [], None

    with counting(None, "trajectories", progress) as report:
        tester = ResetTester(box, cost, [*map(cases.under, cases.corners())], report)
        if obstacle:
            tester.works(Sampler(box.size, seed).draw(samples))  # for the history and its picture
        else:
            tester.prepare()
            points = _starts.working_points(tester, Sampler(box.size, seed), samples, starts)
            candidates = sorted(_local_optima(tester, points, starts, depth), key=lambda c: c[0])
            lattice = [*map(cases.under, cases.lattice())]
            checks = tester.runs_of(with_settings(lattice, Settings.tightened))
            verified = (_verified(tester, place, checks, depth) for _, place in candidates)
            x = next((x for x in verified if x is not None), None)

    history, subject = _history(tester), cases.nominal.settle.family.subject(box.names)
    # Where no search can tell, a lone attractor that every run reaches shows the same.
    is_lone = len(cases.classifier.having()) == 1 and history.works.all()
    if is_lone and not obstacle and not can_search(cases.one_model, method):
        obstacle = only_attractor(aim.name, f"the {len(history.works)} resets that were tried")
    if x is None or obstacle:
        message = obstacle or _why_nothing(tester, cases, found=bool(candidates))
        nothing = MinimalReset(None, None, False, message, tester.trajectories, aim, None, history)
        return about(nothing, subject)
    params = {name: jnp.asarray(value) for name, value in box.at(x).items()}
    success = ensemble and cases.success(
        evaluate(model, params), evaluate(state, params), ensemble, trials, progress
    )
    message = f"This reset reaches {aim.name}, also at a tighter tolerance."
    cost_there = tester.cost(x)[0]
    best = MinimalReset(
        params, cost_there, True, message, tester.trajectories, aim, success, history
    )
    return about(best, subject)


def _local_optima(
    tester: ResetTester, points: NDArray, starts: int, depth: float
) -> Iterator[tuple[float, Candidate]]:
    visited = np.empty((0, tester.box.size))
    for inside, outside in _starts.brackets(tester, points, 2 * starts)[:starts]:
        if outside is None:
            yield tester.cost(inside)[0], lambda _, x=inside: x
        elif (on_boundary := _starts.boundary_point(tester, inside, outside)) is None:
            pair = inside, outside
            yield (
                tester.cost(inside)[0],
                lambda depth, p=pair: _starts.just_inside(tester, *p, depth),
            )
        else:
            walk = BoundaryWalk(tester, *on_boundary, depth)
            if walk.descend(visited):
                yield tester.cost(walk.here.x)[0], walk.settle
            if walk.converged:
                visited = np.vstack([visited, *(reading.x for reading in walk.path)])


def _verified(
    tester: ResetTester, place: Candidate, checks: list[Call[tuple[Array, ...]]], depth: float
) -> NDArray | None:
    """The candidate at the least depth at which the tighter runs confirm it."""
    for factor in 4 ** np.arange(math.ceil(math.log(0.02 / depth, 4))):
        if (x := place(depth * factor)) is not None:
            _, inside, error = tester.run(checks, x[None])
            if inside.all():
                require_accuracy(tester.scenarios[0].settle.family.template, error)
                return x
    return None


def _why_nothing(tester: ResetTester, cases: Scenarios, found: bool) -> str:
    aim = cases.attractors[cases.target].name
    if found:
        return f"Resets that seemed to reach {aim} failed their verification."
    xs = np.array([x for x, *_ in tester.tried[:16]])
    if np.isnan(tester.run(tester.runs_of([cases.nominal]), xs)[0]).all():
        params = tester.box.at(xs[0])
        System(evaluate(cases.model, params), evaluate(cases.state, params), cases.method)
        delays = (
            ", or raise `past_steps`" if cases.nominal.settle.family.template.past_steps else ""
        )
        raise ValueError(f"Every run failed. Check the forces and `bounds`{delays}.")
    proviso = " with this margin" if cases.margin else ""
    return f"No reset that reaches {aim}{proviso} was found among the {len(tester.tried)} tried."


def _history(tester: ResetTester) -> SearchHistory:
    xs, works, trajectories = map(np.array, zip(*tester.tried, strict=True))
    costs = np.array([tester.cost(x)[0] for x in xs])
    return SearchHistory(tester.box.at(xs), costs, works, trajectories)
