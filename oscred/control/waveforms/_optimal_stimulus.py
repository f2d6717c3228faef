"""The cheapest waveform that switches a population."""

from collections.abc import Mapping
from typing import Literal, Unpack

from jax.typing import ArrayLike

from oscred._compiler import on_the_host
from oscred._result import about
from oscred._support._activity import activity
from oscred._support._checks import as_count, as_real, between, enforce, positive
from oscred._support._tracing import is_traced
from oscred.attractors._attractor import AttractorLike
from oscred.attractors.search._listed import GivenAttractors
from oscred.batch._progress import counting
from oscred.control._scenarios import require_ensemble
from oscred.control.waveforms._barrier import MOST_PIECES
from oscred.control.waveforms._limits import Limits
from oscred.control.waveforms._problem import Problem
from oscred.control.waveforms._result import OptimalStimulus
from oscred.control.waveforms._search import search
from oscred.control.waveforms._starts import RandomWaveforms
from oscred.dynamics._channel import Channel
from oscred.dynamics._method import Method
from oscred.dynamics._system import State, System, require_model
from oscred.dynamics.descriptions._ensemble import Ensemble
from oscred.models import Model
from oscred.models._additions import Populations
from oscred.models._pace import pace
from oscred.solve._enough_moments import with_enough_moments
from oscred.solve._settings import Settings, SolverOptions, require_gradient
from oscred.solve._simulate import simulate

_POWERS = {"energy": 2, "charge": 1}
_LONGEST = 20_000  # radians of the phases' motion


@on_the_host()
@with_enough_moments
def optimal_stimulus(
    model: Model,
    state: State,
    duration: ArrayLike,
    *,
    channel: Literal["h", "omega", "current"] | None = None,
    real: bool | None = None,
    populations: Populations = None,
    separate: bool = False,
    cost: Literal["energy", "charge"] = "energy",
    max_amplitude: ArrayLike | None = None,
    zero_charge: bool = False,
    target: int | AttractorLike = 0,
    attractors: GivenAttractors = None,
    margin: Mapping[str, float] | None = None,
    ensemble: Ensemble | None = None,
    trials: int = 100,
    starts: int = 16,
    pieces: int | None = None,
    tolerance: float = 1e-3,
    seed: int = 0,
    t_max: ArrayLike | None = None,
    method: Method | None = None,
    progress: bool | None = None,
    **options: Unpack[SolverOptions],
) -> OptimalStimulus:
    """The waveform of least energy that carries the state into the basin of a target, verified.

    The waveform u(t) lasts from 0 to `duration`, and is constant on equal pieces. The search is
    local, from several starts. It halves the pieces until that no longer pays. If no waveform
    within the limits works, the result is not `verified`, and says how near the search came.

    Args:
        model: The model without the waveform.
        state: The state at t = 0.
        duration: The time that the waveform may take.
        channel: What u is added to. By default the current of neurons, and otherwise h.
        real: Whether u must be real. By default it is complex in h, the only channel that can be.
        populations: The indices of those that get u. By default all do.
        separate: Whether each of those gets a waveform of its own. The cost is then their sum, the
            limits hold for each, and "charge" favours a few of them.
        cost: "energy" is ∫|u|² dt, and "charge" is ∫|u| dt, which favours short pulses.
        max_amplitude: A limit on |u|.
        zero_charge: Whether ∫u dt must be zero.
        target: The attractor to reach, as in `minimal_reset`. By default the least coherent.
        attractors: `Attractor`s or states on them. By default `find_attractors(model)`.
        margin: The errors ± under which the waveform must still work, for up to four of: the
            model's parameters, "amplitude" (a share of u) and "phase" (a turning of `state`).
        ensemble: If given, also report how often this finite population switches.
        trials: How many ensembles to run for that.
        starts: How many local searches to make. Sixteen run side by side.
        pieces: A fixed number of pieces, in place of the refinement.
        tolerance: The share of the cost that finer pieces may still save.
        seed: Decides where the searches start.
        t_max: When to give up on a run, as in `basin_map`.
        method: The description to integrate, as in `simulate`.
        progress: Whether to show progress; by default only for a long search.
        **options: See `SolverOptions`. They apply to the verification.

    Examples:
        >>> sync = dist.WrappedCauchy(0.9478540525)
        >>> best = oscred.optimal_stimulus(models.Bistable(), sync, duration=2.0, real=True)
        >>> print(f"{best.energy:.2f} {best.verified} {best.waveform(1.99):.1f}")
        1.57 True 0.3
    """
    if is_traced((require_model(model), state, duration)):
        raise ValueError("`optimal_stimulus` cannot run under `jit`, `vmap` or `grad`.")
    System(model, state, method)
    require_gradient(method)
    require_ensemble(ensemble)
    duration, angle = _checked_duration(model, duration, t_max)
    where = Channel.of(model, channel, populations)
    if separate:
        where = where._replace(sites=len({*(where.populations or range(model.populations or 1))}))
    strength = max(pace(model).coupling, 1 / duration)
    limits = _checked_limits(cost, max_amplitude, zero_charge, strength, where.sites)
    starts, trials = as_count("starts", starts, most=1024), as_count("trials", trials)
    pieces = pieces if pieces is None else as_count("pieces", pieces, 1 + zero_charge, MOST_PIECES)
    enforce(between("tolerance", as_real("tolerance", tolerance), 1e-5, 0.1))
    channels = 2 if where.takes_complex(real) else 1
    draw = RandomWaveforms(seed, angle, pieces, channels, strength / limits.unit, where.sites)

    aim, settings = (attractors, target, t_max), Settings(**options)
    with counting(None, "trajectories", progress) as report:
        with activity("preparing", progress):
            problem = Problem(
                model,
                state,
                where,
                duration,
                limits.unit,
                margin or {},
                aim,
                method,
                settings,
                report,
            )
        cases, outcome = problem.cases, search(problem, limits, draw, starts, pieces, tolerance)

    waveform = None if outcome.u is None else problem.waveform(outcome.u)
    success = None
    if waveform and ensemble:
        success = cases.success(where.into(model, waveform), state, ensemble, trials, progress)
    best = OptimalStimulus(
        waveform=waveform,
        verified=waveform is not None,
        message=outcome.message,
        error=outcome.error,
        arrival=waveform and problem.end,
        near_miss=outcome.near_miss,
        trajectories=problem.trajectories,
        target=cases.attractors[cases.target],
        success=success,
        _model=model,
        _channel=where,
        _simulate=lambda model, ts: simulate(model, state, ts, method=method, **options),
    )
    return about(best, cases.nominal.settle.family.subject(cases.box.names))


def _checked_duration(
    model: Model, duration: ArrayLike, t_max: ArrayLike | None
) -> tuple[float, float]:
    """With the angle by which the phases move in that time."""
    duration = float(as_real("duration", duration))
    enforce(positive("duration", duration))
    if t_max is not None and not as_real("t_max", t_max) > duration:
        raise ValueError(f"`t_max` must be later than `duration`, {duration:g}; got {t_max}.")
    if (angle := duration * pace(model).phases) > _LONGEST:
        raise ValueError(
            f"`duration` must be at most {_LONGEST * duration / angle:.3g}, about 3000 turns of "
            f"this model's phases; got {duration:g}. Check its unit."
        )
    return duration, angle


def _checked_limits(
    cost: str, max_amplitude: ArrayLike | None, zero_charge: bool, strength: float, sites: int
) -> Limits:
    if not isinstance(cost, str) or cost not in _POWERS:
        raise ValueError(f'`cost` must be "energy" or "charge", got {cost!r}.')
    unit = strength if max_amplitude is None else float(as_real("max_amplitude", max_amplitude))
    enforce(positive("max_amplitude", unit))
    return Limits(unit, max_amplitude is not None, bool(zero_charge), _POWERS[cost], sites)
