"""The text of a study for a fitted model."""

import json
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from oscred.fitting._final_state import FinalState
from oscred.fitting._result import Fit
from oscred.io.study._schema import FORMAT_VERSION
from oscred.models._pace import pace
from oscred.signals._phase_series import PhaseSeries
from oscred.signals._summary import PartSummary

_MOST_ERRORS = 8
_BY_CHANCE = 1.5  # standard deviations of the coherence of a finite population, as a margin in eps
_PLACES = {"sigma": "spread.sigma", "diffusion": "diffusion.strength"}
_ANGLES = {"alpha", "beta", "nonlinearity", "theta0", "theta1"}
TOLERANCE = 1e-2  # of the classes and the moments; a fit's own errors are larger

_ON_ATTRACTOR = """
# The most coherent attractor, with its mean phase at 0. So phi0 counts from the mean phase.
[state]
name = "attractor"
index = -1
"""
_REST = """
# A fraction eps of the oscillators is moved to the phase phi0.
[reset]
fraction = "eps"
to = {{ name = "delta", phase = "phi0" }}

[axes]
eps = {{ from = 0, to = 1, count = 128 }}
phi0 = {{ from = 0, to = "2pi", count = 128 }}

[values]
eps = 0.3
phi0 = "pi"

[simulate]
t_final = {settling:g}

[optimize]
cost = "eps"
{for_reset}
[stimulus]
duration = {turn:g}
real = true
{for_stimulus}
[desynchronize]
t_final = {turn:g}
"""


class Parameters(NamedTuple):
    """Where the numbers of a fitted model come from.

    Attributes:
        model: Its name in a study.
        held: The values that were not fitted.
        separate: The fitted names that have a value for each recording. The last one counts.
        added: The names that are no arguments of the model, such as `sigma` and `diffusion`.
    """

    model: str
    held: Mapping[str, Any]
    separate: Sequence[str]
    added: Sequence[str]


def study_text(fit: Fit, parameters: Parameters, doubt: str | None, remarks: Sequence[str]) -> str:
    """`doubt` is why no reset should rest on the model. The remarks head the file as comments."""
    last = {k: x[-1] if k in parameters.separate else x for k, x in fit.params.items()}
    values = {k: np.asarray(x).tolist() for k, x in (dict(parameters.held) | last).items()}
    errors = {} if doubt else _errors(fit, parameters)
    names = [f"error{k + 1}" for k in range(max(map(len, errors.values()), default=0))]

    chosen = _starting_recording(fit, parameters)
    data = fit.data[chosen]
    part = data.summary().parts[-1] if isinstance(data, PhaseSeries) else None
    lines = ["# " + _harmless(line) for remark in remarks for line in remark.splitlines()]
    lines += [f"format_version = {FORMAT_VERSION}", "", *_recording(fit, part, doubt)]
    lines += ["[model]", f'name = "{parameters.model}"']
    lines += [f"{_key(k)} = {json.dumps(values[k])}" for k in values if k not in parameters.added]
    for name, section, key in (
        ("sigma", '[spread]\nname = "normal"', "sigma"),
        ("diffusion", "[diffusion]", "strength"),
    ):
        if name in parameters.added and np.any(values.get(name, 0)):
            lines += ["", section, f"{key} = {values[name]!r}", f"tolerance = {TOLERANCE}"]
    if errors:
        lines += [
            "",
            "# Independent errors of the fit, each to the end of its 95% interval.",
            "[errors]",
        ]
    places = {k: _PLACES[k] if k in parameters.added else f"model.{_key(k)}" for k in errors}
    for index, name in enumerate(names):
        moves = (f"{places[k]} = {x[index]:.3g}" for k, x in errors.items())
        lines.append(f"{name} = {{ {', '.join(moves)} }}")
    states = fit._final(chosen) if fit._final else []
    lines += _measured(states, chosen, fit) if states else [_ON_ATTRACTOR.rstrip()]
    rates = pace(fit.model.without_inputs())
    times = {"turn": 2 * math.pi / rates.phases, "settling": 12 / rates.coupling}
    margins = ", ".join(f"{k} = {x:.2g}" for k, x in _of_coupling(fit, errors).items())
    rest = _REST.format(
        for_reset=_finite_size(part) if part else "",
        for_stimulus=f"margin = {{ {margins} }}\n" if margins else "",
        **{k: float(f"{x:.2g}") for k, x in times.items()},
    )
    return "\n".join([*lines, rest])


def _starting_recording(fit: Fit, parameters: Parameters) -> int:
    """The last, or among several with one model that which is left most coherent."""
    if parameters.separate or not all(isinstance(x, PhaseSeries) for x in fit.data):
        return len(fit.data) - 1
    series: Any = fit.data
    return int(np.argmax([np.nanmean(x.coherence[-(len(x.ts) // 8 + 1) :]) for x in series]))


def _is_symmetric(fit: Fit) -> bool:
    return fit.model.without_inputs().symmetric


def _recording(fit: Fit, part: PartSummary | None, doubt: str | None) -> list[str]:
    facts: dict[str, Any] = {"time_unit": fit.data[-1].time_unit, "doubt": doubt}
    if part and part.turns and _is_symmetric(fit):
        facts["period"] = float(f"{part.period:.4g}")
    lines = [f"{key} = {json.dumps(x)}" for key, x in facts.items() if x]
    return ["[recording]", *lines, ""] if lines else []


def _measured(states: Sequence[FinalState], recording: int, fit: Fit) -> list[str]:
    which = f" of recording {recording + 1}" if fit.data[1:] else ""
    turned = ", with their mean phase at 0. So phi0 counts from that" if _is_symmetric(fit) else ""
    lines = ["", f"# The oscillators{which} at the time {states[0].t:g}{turned}."]
    for state in states:
        phases = textwrap.fill(", ".join(f"{x:.3f}" for x in state.phases), 96)
        lines += ["[[state]]" if states[1:] else "[state]", 'name = "measured"']
        lines += [f"lead = {state.lead:.4g}"] if state.lead else []
        lines += ["phases = [", textwrap.indent(phases, "  "), "]"]
    return lines


def _of_coupling(fit: Fit, errors: Mapping[str, NDArray]) -> dict[str, float]:
    """Margins for a stimulus, whose search tries every combination of their ends.

    The lag counts as far as the other parameters cannot make up for it, since they would.
    """
    moves = np.array([*errors.values()])
    margins = {}
    if "coupling" in errors:
        margins["coupling"] = float(np.linalg.norm(errors["coupling"]))
    if "alpha" in errors:
        others = moves[[name != "alpha" for name in errors]].T
        rest = errors["alpha"] - others @ np.linalg.lstsq(others, errors["alpha"])[0]
        margins["alpha"] = float(np.linalg.norm(rest))
    params = fit.model.params if isinstance(fit.model.params, dict) else {}
    return {name: x for name, x in margins.items() if name in params and x > 0}


def _finite_size(part: PartSummary) -> str:
    """N oscillators with the coherence R scatter it by about (1 − R²)^½/√(2N)."""
    margin = _BY_CHANCE * math.sqrt((1 - min(part.course[-1], 1) ** 2) / (2 * part.oscillators))
    return (
        f"margin = {{ eps = {margin:.2g} }}  # for the chance of {part.oscillators} oscillators\n"
    )


def _errors(fit: Fit, parameters: Parameters) -> dict[str, NDArray]:
    """How far each parameter moves along the principal axes of the fit's errors.

    Rates count by their relative errors, and angles in radians. Moving each parameter by itself
    would ignore that the data fix some combinations far better than their parts.
    """
    indices, first = {}, 0
    for name, value in fit.params.items():
        first += np.size(value)
        is_turning = name == "omega" and _is_symmetric(fit)  # which no basin depends on
        is_kept = name not in parameters.added or name in _PLACES
        if np.ndim(value) == (name in parameters.separate) and is_kept and not is_turning:
            indices[name] = first - 1
    chosen = [*indices.values()]
    values, low, high = np.transpose([row[1:4] for row in fit._rows])[:, chosen]
    covariance = fit.covariance[np.ix_(chosen, chosen)]
    deviations = np.sqrt(np.diag(covariance))
    if not deviations.any():
        return {}
    is_angle = np.array([name in _ANGLES for name in indices])
    widths = np.maximum(high - values, values - low)
    scales = np.where(is_angle, 1, np.maximum(abs(values), widths) + 1e-300)
    factors = widths / np.maximum(deviations, 1e-300) / scales
    variances, axes = np.linalg.eigh(covariance * np.outer(factors, factors))
    variances, axes = variances[::-1].clip(0), axes[:, ::-1]
    moves = (axes * np.sqrt(variances))[:, :_MOST_ERRORS] * scales[:, None]
    return dict(zip(indices, moves, strict=True))


def _key(name: str) -> str:
    return name if name.isascii() else f'"{name}"'


def _harmless(line: str) -> str:
    return "".join(character if character.isprintable() else " " for character in line)
