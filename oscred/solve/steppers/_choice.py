"""Which integrator and which control of its steps a solve gets. A new integrator enters here."""

import diffrax
from jax import Array

from oscred._support._packing import pack
from oscred._support._tracing import stop_gradient
from oscred.dynamics._damping import Damping
from oscred.solve._settings import Settings
from oscred.solve.steppers._dop853 import DOP853
from oscred.solve.steppers._imex import DampedKenCarp5
from oscred.solve.steppers._splitting import Splitting
from oscred.solve.steppers._step_control import ErrorControl, FixedStep


def leaves_steps_to_oscred(settings: Settings) -> bool:
    """Whether the user has asked for no solver but DOP853, and for no controller."""
    return settings.solver in (None, DOP853()) and settings.controller is None


def choose_stepping(
    settings: Settings, splitting: Splitting | None, damping: Damping | None, first: Array
) -> tuple[diffrax.AbstractSolver, diffrax.AbstractStepSizeController, Array]:
    """The solver, the controller and the first step."""
    if splitting is not None:
        return splitting, FixedStep(splitting.dt, splitting.longest), splitting.dt
    if settings.solver is None and damping is not None:
        solver = DampedKenCarp5(stop_gradient(pack(damping)))
    else:
        solver = settings.solver or DOP853()
    dt0 = first if settings.dt0 is None else settings.dt0
    if isinstance(settings.controller, diffrax.ConstantStepSize):
        return solver, FixedStep(dt0), dt0
    return solver, settings.controller or ErrorControl(settings.rtol, settings.atol), dt0
