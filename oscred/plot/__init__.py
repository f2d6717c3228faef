"""Pictures of results. Every function draws on `ax` if given, and returns the axes."""

from typing import Any

from matplotlib.axes import Axes

from oscred.attractors._lyapunov import Spectrum
from oscred.attractors.response._infinitesimal import InfinitesimalResponse
from oscred.attractors.response._phase_response import PhaseResponse
from oscred.continuation._diagram import Diagram
from oscred.control._ranking import Ranking
from oscred.control._results import CriticalCurve, Descent, MinimalReset, Suppression
from oscred.control.rhythms._result import RhythmStimulus
from oscred.control.waveforms._result import OptimalStimulus
from oscred.fitting._result import Fit
from oscred.maps._results import BasinMap, Fractions, Scan
from oscred.maps._uncertainty import Uncertainty
from oscred.plot._curves import fractions, infinitesimal, response, spectrum, uncertainty
from oscred.plot._diagrams import diagram
from oscred.plot._fits import fit
from oscred.plot._maps import basins, domains, scan
from oscred.plot._networks import MOST_CURVES, profile, ranking, spacetime
from oscred.plot._recordings import phases, raster, recording
from oscred.plot._runs import auxiliary, decay, density, moments, outputs, trajectory
from oscred.plot._searches import critical, descent, search
from oscred.plot._stimuli import stimulus, suppression, waveform
from oscred.plot._summary import summary
from oscred.signals._events import Events
from oscred.signals._phase_series import PhaseSeries
from oscred.signals._recording import Recording
from oscred.signals._summary import Summary
from oscred.solve._run import TimeSeries

__all__ = [
    "auxiliary",
    "basins",
    "critical",
    "decay",
    "density",
    "descent",
    "diagram",
    "domains",
    "draw",
    "fit",
    "fractions",
    "infinitesimal",
    "moments",
    "outputs",
    "phases",
    "profile",
    "ranking",
    "raster",
    "recording",
    "response",
    "scan",
    "search",
    "spacetime",
    "spectrum",
    "stimulus",
    "summary",
    "suppression",
    "trajectory",
    "uncertainty",
    "waveform",
]

_USUAL: dict[type, Any] = {
    BasinMap: basins,
    CriticalCurve: critical,
    Descent: descent,
    Diagram: diagram,
    Uncertainty: uncertainty,
    MinimalReset: search,
    OptimalStimulus: stimulus,
    Suppression: suppression,
    Fit: fit,
    Summary: summary,
    PhaseSeries: phases,
    Recording: recording,
    Events: raster,
    Fractions: fractions,
    PhaseResponse: response,
    InfinitesimalResponse: infinitesimal,
    RhythmStimulus: waveform,
    Ranking: ranking,
    Scan: scan,
    Spectrum: spectrum,
}


def draw(result: Any, ax: Axes | None = None, **options: Any) -> Axes:
    """The usual picture of any result; `result.plot()` calls this."""
    of_runs = outputs if getattr(result, "outputs", None) else moments
    # Many populations are a heap of curves, unless the user's options ask for curves.
    is_network = isinstance(result, TimeSeries) and result.coherence[0].size > MOST_CURVES  # pyright: ignore[reportAttributeAccessIssue]
    if is_network and options.keys() <= {"quantity", "labels"}:
        of_runs = spacetime
    return _USUAL.get(type(result), density if "frame" in options else of_runs)(
        result, ax=ax, **options
    )
