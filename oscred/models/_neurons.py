"""Quadratic integrate-and-fire neurons, as theta neurons with V = tan(φ/2)."""

from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from oscred._support._checks import as_real, enforce, finite, non_negative
from oscred._support._math import cos_sin
from oscred.distributions import Distribution, WrappedCauchy
from oscred.models._calling import Function, require_function, require_parts, require_shape
from oscred.models._model import Channels, Model
from oscred.models._moments import Auxiliary, Moments, Recall
from oscred.models._riccati import Riccati
from oscred.models._slots import Slot
from oscred.models.stimuli._shapes import Pulse

Current = Callable[[Array], ArrayLike]

# How far inside the circle the rate is read, by the bytes of a number. It is biased by as much.
_DEPTH = {4: 1e-6, 8: 1e-13}


class Activity(Moments):
    """The `z` of neurons: the moments, the firing rate and the mean voltage."""

    def __init__(self, fields: Sequence[Array], *recall: Recall) -> None:
        super().__init__(fields, *recall)
        w = self._moments.pop(1)
        self.rate, self.voltage = w.real / jnp.pi, -w.imag

    @staticmethod
    def slots(order: int, shape: tuple[int, ...]) -> tuple[Slot, ...]:
        return Slot("z.rate and z.voltage", shape, True, 0), *Moments.slots(order, shape)[:order]


class Neurons(Model):
    """Neurons with V' = V² + current − conductance·V + delta·ξ, under any input.

    A synapse of conductance g and reversal potential E adds g to the conductance and gE to the
    current. Gap junctions are the same, with the mean voltage for E. A run has `rate` and
    `voltage`, which off the Ott–Antonsen manifold depend on every moment.

    Args:
        inputs: A function `(t, z, params) -> (current, conductance)`, or with `auxiliary`,
            `(t, z, params, x) -> (current, conductance, rates)`. Beside the moments of
            φ = 2 arctan V, `z` has `z.rate` and `z.voltage`. The rest is as in `Model`.
        delta: The half-width of a Cauchy spread of currents, or the strength of Cauchy noise.
        params: Numbers or arrays in any pytree.
        order: The highest moment that `inputs` reads.
        populations: The number of coupled populations, if several.
        auxiliary: The names and starting values of further variables, such as synapses.
        current: A function of time that is added to the current, such as a `Pulse`.
        edges: Times at which the inputs jump, as in `Model`.
        period: The period of inputs that repeat. A `Pulse` then comes in every period.

    Examples:
        >>> def inputs(t, z, p, x):
        ...     return 4 - 21 * x["s"], 0.0, {"s": (z.rate - x["s"]) / p["tau"]}
        >>> cells = models.Neurons(inputs, delta=0.3, params={"tau": 0.1}, auxiliary={"s": 0.0})
        >>> print(f"{oscred.simulate(cells, cells.state(0.2, 0.0), [0, 200]).rate[-1]:.6f}")
        0.178839
    """

    _view: ClassVar[type[Moments]] = Activity
    _channels: ClassVar[Channels] = Model._channels | {"current": (1.0, 0.5j)}
    _noisy_channel: ClassVar[str] = "current"

    def __init__(
        self,
        inputs: Function,
        delta: ArrayLike | Sequence[ArrayLike],
        params: PyTree = None,
        *,
        order: int = 1,
        populations: int | None = None,
        auxiliary: Mapping[str, ArrayLike | Sequence[ArrayLike]] | None = None,
        current: Current | None = None,
        edges: ArrayLike | Sequence[ArrayLike] | None = None,
        period: ArrayLike | None = None,
    ) -> None:
        def forces(t: Array, z: Activity, p: PyTree, *x: Auxiliary) -> tuple[PyTree, ...]:
            result = inputs(t, z, p, *x)
            drive, leak, rates = require_parts("inputs", "current, conductance", result, bool(x))
            drive, leak = _input("current", drive, z), _input("conductance", leak, z)
            if current is not None:
                drive = drive + _input("current(t)", current(t), z)
            return 1 + drive, leak / 2 + 0.5j * (drive - 1), *[rates] * len(x)

        require_function("inputs", inputs, auxiliary is not None)
        if current is not None and not callable(current):
            raise TypeError(f"`current` must be a function of time, got {current!r}.")
        if isinstance(current, Pulse):
            edges = jnp.append(current.edges, as_real("edges", [] if edges is None else edges, 1))
        enforce(non_negative("delta", delta := as_real("delta", delta, ndim=None)))
        timing = {"edges": edges, "period": period}
        super().__init__(
            forces, delta, order, params, populations=populations, auxiliary=auxiliary, **timing
        )

    @property
    def delta(self) -> Array:
        """The same number as `gamma`."""
        return self.gamma

    @staticmethod
    def state(rate: ArrayLike, voltage: ArrayLike) -> WrappedCauchy:
        """The state on the manifold with this firing rate and mean voltage, or arrays of them."""
        rate, voltage = as_real("rate", rate, ndim=None), as_real("voltage", voltage, ndim=None)
        if len({rate.shape, voltage.shape} - {()}) > 1:
            raise ValueError(
                "`rate` and `voltage` must be of one length or numbers; got the shapes "
                f"{rate.shape} and {voltage.shape}."
            )
        enforce(non_negative("rate", rate), finite("voltage", voltage))
        w = jnp.pi * rate - 1j * voltage
        return WrappedCauchy((1 - w) / (1 + w))

    def observe(self, state: Distribution, blur: float = 0.0) -> list[Array]:
        """πr − iv = 1 + 2M(−1), just inside the circle, where it is finite; then the moments."""

        def inside(depth: float) -> Array:
            return 1 - 2 * (1 - depth) * state.compute_constant(jnp.asarray(1 - depth, complex))

        # Richardson's step removes the bias of first order in the blur.
        depth = _DEPTH[self.gamma.dtype.itemsize]
        w = 2 * inside(blur) - inside(2 * blur) if blur else inside(depth)
        return [w, *state._low_moments(self.order)] if self.order else [w]

    def outputs(self, state: Distribution, blur: float = 0.0) -> dict[str, Array]:
        z = Activity(self.observe(state, blur))
        return {"rate": z.rate, "voltage": z.voltage}

    def kick(self, phases: Array, impulses: Array) -> Array:
        cos, sin = cos_sin(phases / 2)
        return 2 * jnp.arctan2(sin + impulses * cos, cos)

    def replace(self, **values: ArrayLike) -> Self:
        return super().replace(**{"gamma" if k == "delta" else k: v for k, v in values.items()})

    def riccati(self, t: Array, fields: list[Array]) -> Riccati:
        a, b, c = super().riccati(t, fields)
        return Riccati(a - self.delta / 2, b, c - self.delta / 2)

    def _named_numbers(self) -> list[tuple[str, Array]]:
        return [("delta", self.delta), *self._named_params()]


def _input(name: str, value: ArrayLike, z: Activity) -> Array:
    value = as_real(name, value, ndim=None)
    require_shape(name, value, z.rate.shape)
    return value
