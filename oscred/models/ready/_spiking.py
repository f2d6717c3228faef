"""Ready-made populations of neurons. `current`, `edges` and `period` are as in `Neurons`."""

from collections.abc import Sequence
from typing import Any

from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import Check, as_count, as_real, positive
from oscred._support._math import matmul
from oscred.models._model import Model
from oscred.models._neurons import Activity, Current, Neurons
from oscred.models.ready._oscillators import mean_pulse, real_params

Params = dict[str, Array]


class QIF(Neurons):
    """Neurons with V' = V² + eta + coupling·r + current(t) + delta·ξ, where r is the firing rate.

    On the Ott–Antonsen manifold the rate and the voltage obey the equations of Montbrió, Pazó and
    Roxin (2015).

    Args:
        eta: The mean excitability.
        delta: The half-width of its Cauchy spread, or the strength of Cauchy noise.
        coupling: The synaptic weight J.
        current: A function of time written with `jax.numpy`, such as a `Pulse`.
        edges: Times at which the current jumps, so that no step passes over a short pulse.
        period: The period of a current that repeats. A `Pulse` then comes in every period.

    Examples:
        >>> neurons = models.QIF(eta=-5.0, delta=1.0, coupling=15.0)
        >>> run = oscred.simulate(neurons, neurons.state(rate=0.7, voltage=-0.3), [0, 3])
        >>> print(f"{run.rate[-1]:.6f} {run.voltage[-1]:.6f}")
        1.106875 0.032678
    """

    def __init__(
        self,
        eta: ArrayLike = -5.0,
        delta: ArrayLike = 1.0,
        coupling: ArrayLike = 15.0,
        current: Current | None = None,
        *,
        edges: ArrayLike | Sequence[ArrayLike] | None = None,
        period: ArrayLike | None = None,
    ) -> None:
        def inputs(t: Array, z: Activity, p: Params) -> tuple[Array, float]:
            return p["eta"] + p["coupling"] * z.rate, 0.0

        params = real_params(eta=eta, coupling=coupling)
        options: Any = {"current": current, "edges": edges, "period": period}
        super().__init__(inputs, as_real("delta", delta), params, **options)

    def _named_numbers(self) -> list[tuple[str, Array]]:
        return Model._named_numbers(self)  # saved results have its delta as "gamma"


class _WithSynapses(Neurons):
    __init__ = Neurons.__init__

    def _number_checks(self) -> list[Check]:
        return [*super()._number_checks(), positive("tau", self.params["tau"])]


class SynapticQIF(_WithSynapses):
    """V' = V² + eta + coupling·s + delta·ξ, with the synapse tau·s' = r − s.

    The defaults give the rhythm of inhibitory neurons of Devalle, Roxin and Montbrió (2017).
    """

    def __init__(
        self,
        eta: ArrayLike = 4.0,
        delta: ArrayLike = 0.3,
        coupling: ArrayLike = -21.0,
        tau: ArrayLike = 0.5,
        current: Current | None = None,
        *,
        edges: ArrayLike | Sequence[ArrayLike] | None = None,
        period: ArrayLike | None = None,
    ) -> None:
        def inputs(t: Array, z: Activity, p: Params, x: Params) -> tuple[Array, float, Params]:
            return p["eta"] + p["coupling"] * x["s"], 0.0, {"s": (z.rate - x["s"]) / p["tau"]}

        params = real_params(eta=eta, coupling=coupling, tau=tau)
        options: Any = {"current": current, "edges": edges, "period": period}
        super().__init__(inputs, delta, params, auxiliary={"s": 0.0}, **options)


class DepressingQIF(_WithSynapses):
    """V' = V² + eta + coupling·r(1 − A) + delta·ξ, with a depression A that follows the rate r.

    A' = B/tau and B' = alpha·r − (2B + A)/tau (Gast, Schmidt and Knösche, 2020). By default,
    bursting and steady firing coexist.
    """

    def __init__(
        self,
        eta: ArrayLike = -4.6,
        delta: ArrayLike = 2.0,
        coupling: ArrayLike = 15 * 2**0.5,
        tau: ArrayLike = 10.0,
        alpha: ArrayLike = 0.05,
        current: Current | None = None,
        *,
        edges: ArrayLike | Sequence[ArrayLike] | None = None,
        period: ArrayLike | None = None,
    ) -> None:
        def inputs(t: Array, z: Activity, p: Params, x: Params) -> tuple[Array, float, Params]:
            A, B = x["A"], x["B"]
            rates = {"A": B / p["tau"], "B": p["alpha"] * z.rate - (2 * B + A) / p["tau"]}
            return p["eta"] + p["coupling"] * z.rate * (1 - A), 0.0, rates

        params = real_params(eta=eta, coupling=coupling, tau=tau, alpha=alpha)
        options: Any = {"current": current, "edges": edges, "period": period}
        super().__init__(inputs, delta, params, auxiliary={"A": 0.0, "B": 0.0}, **options)


class ExcitatoryInhibitory(_WithSynapses):
    """An excitatory and an inhibitory population: V_i' = V_i² + eta_i + Σ_j J_ij s_j + delta_i·ξ.

    Each drives a synapse, tau_j·s_j' = r_j − s_j. J is `coupling`; its column j is the source, and
    inhibition is negative. `eta`, `delta` and `tau` are numbers or pairs. The defaults oscillate.
    """

    def __init__(
        self,
        eta: ArrayLike | Sequence[float] = (5.0, -5.0),
        delta: ArrayLike | Sequence[float] = 1.0,
        coupling: ArrayLike | Sequence[Sequence[float]] = ((0.0, -15.0), (15.0, 0.0)),
        tau: ArrayLike | Sequence[float] = (0.1, 0.5),
        current: Current | None = None,
        *,
        edges: ArrayLike | Sequence[ArrayLike] | None = None,
        period: ArrayLike | None = None,
    ) -> None:
        def inputs(t: Array, z: Activity, p: Params, x: Params) -> tuple[Array, float, Params]:
            drive = p["eta"] + matmul(p["coupling"], x["s"])
            return drive, 0.0, {"s": (z.rate - x["s"]) / p["tau"]}

        given = {"eta": eta, "coupling": coupling, "tau": tau}
        params = {name: as_real(name, value, ndim=None) for name, value in given.items()}
        for name, shapes in {"eta": [(), (2,)], "coupling": [(2, 2)], "tau": [(), (2,)]}.items():
            if params[name].shape not in shapes:
                raise ValueError(
                    f"`{name}` must have shape {shapes[-1]}, got {params[name].shape}."
                )
        options: Any = {"current": current, "edges": edges, "period": period}
        super().__init__(inputs, delta, params, populations=2, auxiliary={"s": [0, 0]}, **options)


class ThetaNeurons(Neurons):
    """φ' = 1 − cos φ + (1 + cos φ)(eta + coupling·<P> + delta·ξ), with pulses of finite width.

    P ∝ (1 − cos φ)^order has the mean 1 (Luke, Barreto and So, 2013). By default, a collective
    rhythm and rest coexist.
    """

    def __init__(
        self,
        eta: ArrayLike = 10.75,
        delta: ArrayLike = 0.5,
        coupling: ArrayLike = -9.0,
        order: int = 2,
        current: Current | None = None,
        *,
        edges: ArrayLike | Sequence[ArrayLike] | None = None,
        period: ArrayLike | None = None,
    ) -> None:
        def inputs(t: Array, z: Activity, p: Params) -> tuple[Array, float]:
            return p["eta"] + p["coupling"] * mean_pulse(z, order, sign=-1), 0.0

        params = real_params(eta=eta, coupling=coupling)
        options: Any = {"current": current, "edges": edges, "period": period}
        super().__init__(inputs, delta, params, order=as_count("order", order), **options)
