"""Open a saved result of any kind."""

from os import PathLike
from pathlib import Path

from oscred.attractors._attractor import Attractor
from oscred.attractors._lyapunov import Spectrum
from oscred.attractors.response._infinitesimal import InfinitesimalResponse
from oscred.attractors.response._phase_response import PhaseResponse
from oscred.continuation._diagram import Diagram
from oscred.control._results import CriticalCurve, Descent, MinimalReset, Suppression
from oscred.control.rhythms._result import RhythmStimulus
from oscred.control.waveforms._result import OptimalStimulus
from oscred.fitting._result import Fit
from oscred.io._netcdf import load_file
from oscred.maps._results import BasinMap, Fractions, Scan
from oscred.maps._uncertainty import Uncertainty
from oscred.solve._saved_run import SavedRun

Saved = (
    BasinMap
    | Scan
    | SavedRun
    | Diagram
    | Attractor
    | CriticalCurve
    | Descent
    | Fit
    | Fractions
    | InfinitesimalResponse
    | MinimalReset
    | OptimalStimulus
    | PhaseResponse
    | RhythmStimulus
    | Spectrum
    | Suppression
    | Uncertainty
)


def load(path: str | PathLike[str]) -> Saved:
    """Read a result that `save` or the `oscred` command wrote, or a finished Zarr store.

    It comes back in its own class, and a run as a `SavedRun`. A file holds no forces, so a search
    or a fit can be printed and drawn again, but cannot `simulate`.
    """
    path = Path(path).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    if path.is_dir():
        from oscred.io.store._store import Store  # zarr is slow to import

        return Store(path).load()
    return load_file(path)
