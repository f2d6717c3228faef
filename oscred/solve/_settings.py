"""The solver options that every public call takes."""

import copy
from collections.abc import Callable
from typing import Any, TypedDict, Unpack

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from oscred._support._checks import Check, all_hold, as_count, as_real, enforce, plain, positive
from oscred._support._tracing import forward_mode, known
from oscred.dynamics._method import Method
from oscred.dynamics.descriptions._ensemble import Ensemble

NO_ENSEMBLE_GRADIENT = (
    "`method` Ensemble has no gradient, because its oscillators are drawn at random. "
    "Differentiate a deterministic description."
)
_DEFAULT_TOLERANCE = {"float64": 1e-10, "float32": 2e-6}

# Forward mode compiles in half the time, and runs about as fast up to this many directions.
_MOST_FORWARDS = 64
MOST_PAST_STEPS = 2**20


class SolverOptions(TypedDict, total=False):
    """Keyword arguments for the solver.

    Attributes:
        rtol: Relative tolerance of each step: 1e-10, or 2e-6 in float32. Follows `atol` if only
            that is given.
        atol: Absolute tolerance, with the same default. Follows `rtol` if only that is given.
        solver: Any diffrax ODE solver. The default, `oscred.DOP853()`, is the fast path.
        stepsize_controller: A diffrax controller, in place of `rtol` and `atol`.
        dt0: The first step, or the step of a `diffrax.ConstantStepSize()`.
        adjoint: A diffrax adjoint. The default serves `jax.grad`; pass `diffrax.ForwardMode()`
            for `jax.jvp` and `jax.jacfwd`.
        max_steps: The limit between two saved times; 262144 by default.
        past_steps: How many steps a run with delays remembers. By default a guess from the model,
            which `simulate`, `scan` and `basin_map` raise where needed unless they are traced.
    """

    rtol: float
    atol: float
    solver: diffrax.AbstractSolver
    stepsize_controller: diffrax.AbstractStepSizeController
    dt0: float
    adjoint: diffrax.AbstractAdjoint
    max_steps: int
    past_steps: int


class Settings(eqx.Module):
    """Checked solver options. None stands for oscred's own choice."""

    rtol: Array
    atol: Array
    dt0: Array | None
    solver: diffrax.AbstractSolver | None
    controller: diffrax.AbstractStepSizeController | None
    adjoint: diffrax.AbstractAdjoint | None
    max_steps: int = eqx.field(static=True)
    past_steps: int | None = eqx.field(static=True)

    def __init__(self, **options: Unpack[SolverOptions]) -> None:
        if unknown := sorted(options.keys() - SolverOptions.__annotations__.keys()):
            raise TypeError(
                f"`{unknown[0]}` is not an argument of this call. The solver options are "
                f"{', '.join(SolverOptions.__annotations__)}."
            )
        given: dict[str, Any] = {k: v for k, v in options.items() if v is not None}
        self.solver = _optional(given, "solver", diffrax.AbstractSolver)
        self.controller = _optional(
            given, "stepsize_controller", diffrax.AbstractStepSizeController
        )
        self.adjoint = _optional(given, "adjoint", diffrax.AbstractAdjoint)
        if self.adjoint is None and forward_mode.value:
            self.adjoint = diffrax.ForwardMode()
        if self.controller is not None and given.keys() & {"rtol", "atol"}:
            raise ValueError("Pass either `stepsize_controller` or `rtol` and `atol`, not both.")
        if isinstance(self.controller, diffrax.ConstantStepSize) and "dt0" not in given:
            raise ValueError("`stepsize_controller` ConstantStepSize() needs the step as `dt0`.")

        default = _DEFAULT_TOLERANCE[jnp.result_type(float).name]
        rtol = given.get("rtol", given.get("atol", default))
        atol = given.get("atol", given.get("rtol", default))
        if isinstance(self.controller, diffrax.AbstractAdaptiveStepSizeController):
            rtol, atol = self.controller.rtol, self.controller.atol
        self.rtol, self.atol = as_real("rtol", rtol), as_real("atol", atol)
        self.dt0 = as_real("dt0", given["dt0"]) if "dt0" in given else None
        self.max_steps = as_count("max_steps", given.get("max_steps", 2**18))
        self.past_steps = given.get("past_steps")
        if self.past_steps is not None:
            self.past_steps = as_count("past_steps", self.past_steps, 8, MOST_PAST_STEPS)
        enforce(*self._checks())

    @staticmethod
    def of(method: Method | None, options: SolverOptions) -> "Settings":
        """The settings for a description, which must be one that can honour them."""
        settings = Settings(**options)
        if isinstance(method, Ensemble) and (
            unused := sorted(options.keys() - {"max_steps", "past_steps"})
        ):
            raise ValueError(
                f"`{unused[0]}` has no effect on an Ensemble; set the Ensemble's `dt`."
            )
        return settings

    @staticmethod
    def for_gradient(parameters: int, method: Method | None, options: SolverOptions) -> "Settings":
        """The user's options, with the adjoint that suits this many parameters."""
        require_gradient(method)
        forwards: Any = {"adjoint": diffrax.ForwardMode()} if parameters <= _MOST_FORWARDS else {}
        return Settings(**(forwards | options))

    @property
    def is_forwards(self) -> bool:
        return isinstance(self.adjoint, diffrax.ForwardMode)

    def forwards(self) -> "Settings":
        """For derivatives in forward mode."""
        return eqx.tree_at(
            lambda s: s.adjoint, self, diffrax.ForwardMode(), is_leaf=lambda x: x is None
        )

    def value_and_gradient(
        self, function: Callable[[Array], tuple[Array, PyTree]], x: Array
    ) -> tuple[tuple[Array, PyTree], Array]:
        """Like `jax.value_and_grad` with `has_aux`, in the mode that these settings support."""
        if not self.is_forwards:
            return jax.value_and_grad(function, has_aux=True)(x)

        def twice(x: Array) -> tuple[Array, tuple[Array, PyTree]]:
            value, extra = function(x)
            return value, (value, extra)

        gradient, results = jax.jacfwd(twice, has_aux=True)(x)
        return results, gradient

    @property
    def tolerance(self) -> Array:
        """The error that one step may make in a number of size 1."""
        return jax.lax.stop_gradient(jnp.maximum(self.rtol, self.atol))

    def tightened(self) -> "Settings":
        """A hundred times more accurate, as far as the precision allows."""
        floor = 4 * float(np.finfo(self.rtol.dtype).eps)
        rtol, atol = (jnp.maximum(tolerance / 100, floor) for tolerance in (self.rtol, self.atol))
        # oscred's own controller takes over from the user's, which may have a fixed step.
        return eqx.tree_at(
            lambda s: (s.rtol, s.atol, s.controller),
            self,
            (rtol, atol, None),
            is_leaf=lambda x: x is None,
        )

    def remembering(self, steps: int) -> "Settings":
        """With a history of so many steps."""
        settings = copy.copy(self)
        vars(settings)["past_steps"] = steps
        return settings

    def is_valid(self) -> Array:
        return all_hold(self._checks())

    def describe(self) -> dict[str, object]:
        """The settings as plain Python objects."""
        described = {
            "solver": type(self.solver).__name__ if self.solver else "default",
            "rtol": plain(self.rtol),
            "atol": plain(self.atol),
            "max_steps": self.max_steps,
            "precision": self.rtol.dtype.name,
        }
        if self.controller is not None:
            described["stepsize_controller"] = type(self.controller).__name__
        if self.dt0 is not None:
            described["dt0"] = plain(self.dt0)
        return described

    def _checks(self) -> list[Check]:
        floor = 2 * float(np.finfo(self.rtol.dtype).eps)
        expected = f"at least {floor:.1e}, the best that {self.rtol.dtype} can reach, and below 1"
        rtol, atol = known(self.rtol), known(self.atol)
        return [
            Check("rtol", (rtol == 0) | ((rtol >= floor) & (rtol < 1)), expected, rtol),
            Check("atol", (atol >= floor) & (atol < 1), expected, atol),
            *([] if self.dt0 is None else [positive("dt0", self.dt0)]),
        ]


def with_settings(tree: PyTree, change: Callable[[Settings], Settings]) -> PyTree:
    """A pytree in which all settings have been changed."""

    def is_settings(node: object) -> bool:
        return isinstance(node, Settings)

    return jax.tree.map(lambda x: change(x) if is_settings(x) else x, tree, is_leaf=is_settings)


def require_gradient(method: Method | None) -> None:
    if isinstance(method, Method) and method.sampling_error:
        raise ValueError(NO_ENSEMBLE_GRADIENT)


def _optional(options: dict[str, Any], name: str, kind: type) -> Any:
    value = options.get(name)
    if value is not None and not isinstance(value, kind):
        raise TypeError(f"`{name}` must be an instance of diffrax.{kind.__name__}, got {value!r}.")
    return value
