from . import distributions as distributions
from . import models as models
from . import plot as plot
from ._math import cis as cis
from .analysis._attractor import Attractor as Attractor
from .analysis._basins import basin_map as basin_map
from .analysis._results import BasinMap as BasinMap
from .analysis._results import Scan as Scan
from .analysis._scan import scan as scan
from .analysis._search import find_attractors as find_attractors
from .distributions import Distribution as Distribution
from .distributions import reset as reset
from .dynamics._kernels import Kernels as Kernels
from .dynamics._method import Method as Method
from .dynamics._three_variables import ThreeVariables as ThreeVariables
from .io._netcdf import load as load
from .io._saved_run import SavedRun as SavedRun
from .models import Model as Model
from .solve._dop853 import DOP853 as DOP853
from .solve._grid import Points as Points
from .solve._run import Run as Run
from .solve._settings import SolverOptions as SolverOptions
from .solve._simulate import simulate as simulate
from .solve._status import Status as Status

__version__: str
