"""Which likelihood suits a model and its recordings."""

from collections.abc import Sequence

import numpy as np

from oscred.fitting.checks._residuals import FEWEST_INTERVALS
from oscred.fitting.kalman._forces import spread_moments
from oscred.fitting.kalman._innovations import Innovations
from oscred.fitting.terms._candidates import Candidates
from oscred.fitting.terms._likelihood import Likelihood
from oscred.fitting.terms._term import Term
from oscred.fitting.terms._trajectory import Trajectory
from oscred.models import Model, Neurons
from oscred.signals._mean_field import MeanField
from oscred.signals._phase_series import PhaseSeries

Data = PhaseSeries | MeanField
_LATER = 0.6  # a second time at which the variance of a spread is taken


def terms_for(
    families: Sequence[Candidates],
    recordings: Sequence[Data],
    interval: float | None,
    by_filter: bool,
) -> list[Term]:
    """Cauchy noise alone has an exact likelihood. All else takes the Kalman filter."""
    model = families[0].template
    series = [x for x in recordings if isinstance(x, PhaseSeries)]
    is_real = model._spread is not None or model._diffusion is not None
    needs_ends = any(x.errors is not None or _is_short(x) for x in series)
    is_filtered = by_filter or is_real or (needs_ends and obstacle(model) is None)
    if by_filter and len(series) < len(recordings):
        raise ValueError("Models are compared by single oscillators, which a MeanField lacks.")
    if is_filtered and series:
        _require_filter(families[0])
    elif any(x.errors is not None for x in series):
        raise ValueError(f"{obstacle(model)} is fitted to phases without `ends`.")

    def term(family: Candidates, recording: Data) -> Term:
        if isinstance(recording, MeanField):
            return Trajectory(family, recording)
        _require_populations(model, recording)
        if is_filtered:
            return Innovations(family, recording, interval or 0.0)
        return Likelihood(family, recording, _memory(recording) if interval is None else interval)

    return [*map(term, families, recordings)]


def _memory(series: PhaseSeries) -> float:
    return max((smoothing.memory for smoothing in series._smoothings), default=0.0)


def _is_short(series: PhaseSeries) -> bool:
    """Whether the filter leaves too little of it for a check."""
    return np.ptp(series.ts) < FEWEST_INTERVALS * _memory(series)


def obstacle(model: Model) -> str | None:
    """What kind of model it is, if the Kalman filter cannot follow it."""
    if isinstance(model, Neurons) or type(model).observe is not Model.observe:
        return "A model of neurons"
    return "A model with delays or auxiliary variables" if model.has_memory else None


def _require_filter(family: Candidates) -> None:
    if kind := obstacle(family.template):
        raise ValueError(
            f"{kind} can be fitted to phases only with Cauchy noise. Leave out its spread and "
            "its diffusion, or fit an `oscred.MeanField`."
        )
    model = family.at(np.full(family.size, 0.5))[0]
    if not np.allclose(spread_moments(model)[1], spread_moments(model, _LATER)[1], 0.2, 0):
        raise ValueError(
            "Phases fit a spread by its mean and its variance, and a Cauchy spread has none. Use "
            "spreads.Normal, with gamma for the oscillators that stray far."
        )


def _require_populations(model: Model, series: PhaseSeries) -> None:
    if (count := series.populations.max() + 1) != (model.populations or 1):
        raise ValueError(
            f"`model` has {model.populations or 1} population(s), and the phases have {count}. Say "
            "which oscillator belongs to which with `populations`."
        )
    for population in range(count):
        if (~np.isnan(series.phases[:, series.populations == population])).sum(axis=1).max() < 2:
            raise ValueError(
                "The likelihood needs the phases of many oscillators in each population. For a "
                "quantity of a whole population, pass an `oscred.MeanField`."
            )
