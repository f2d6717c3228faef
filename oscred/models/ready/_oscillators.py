"""Ready-made models of one population."""

import math

from jax import Array
from jax.typing import ArrayLike

from oscred._support._checks import Check, as_count, as_real, positive
from oscred._support._math import abs2, cis
from oscred.models._model import Model
from oscred.models._moments import Auxiliary, Moments


def real_params(**values: ArrayLike) -> dict[str, Array]:
    return {name: as_real(name, value) for name, value in values.items()}


def mean_pulse(z: Moments, n: int, sign: int) -> Array | float:
    """The mean over the population of (1 + sign·cos φ)ⁿ, scaled to 1 for uniform phases."""
    # (1 + cos φ)ⁿ ∝ C(2n, n) + 2 Σ_k C(2n, n + k) cos kφ, and the mean of cos kφ is Re Z_k.
    weights = (sign**k * math.comb(2 * n, n + k) / math.comb(2 * n, n) for k in range(1, n + 1))
    return 1 + 2 * sum(weight * z[k].real for k, weight in enumerate(weights, start=1))


class Bistable(Model):
    """ω = 0 and h = Z_1 exp(iθ₀ + iθ₁|Z_1|²). By default synchrony and incoherence coexist."""

    def __init__(
        self, gamma: ArrayLike = 0.1, theta0: ArrayLike = 0.8 * math.pi, theta1: ArrayLike = 4.0
    ) -> None:
        def forces(t: Array, z: Moments, p: dict[str, Array]) -> tuple[ArrayLike, ArrayLike]:
            return 0.0, z[1] * cis(p["theta0"] + p["theta1"] * abs2(z[1]))

        super().__init__(forces, gamma, params=real_params(theta0=theta0, theta1=theta1))


class Josephson(Model):
    """Overdamped junctions with a resistive load: ω = 1 + coupling·Im Z_1 and h = −a/2."""

    def __init__(
        self, a: ArrayLike = -0.7, coupling: ArrayLike = 1.5, gamma: ArrayLike = 0.02
    ) -> None:
        def forces(t: Array, z: Moments, p: dict[str, Array]) -> tuple[ArrayLike, ArrayLike]:
            return 1 + p["coupling"] * z[1].imag, -p["a"] / 2

        super().__init__(forces, gamma, params=real_params(a=a, coupling=coupling))


class KuramotoSakaguchi(Model):
    """φ' = ω + K<sin(φ̃ − φ − α)> + γξ, that is h = (K/2) e^{−iα} Z_1, with K = `coupling`."""

    def __init__(
        self,
        coupling: ArrayLike = 1.0,
        alpha: ArrayLike = 0.0,
        gamma: ArrayLike = 0.1,
        omega: ArrayLike = 0.0,
    ) -> None:
        def forces(t: Array, z: Moments, p: dict[str, Array]) -> tuple[ArrayLike, ArrayLike]:
            return p["omega"], p["coupling"] / 2 * cis(-p["alpha"]) * z[1]

        params = real_params(coupling=coupling, alpha=alpha, omega=omega)
        super().__init__(forces, gamma, params=params)


class NonlinearKuramoto(Model):
    """`KuramotoSakaguchi` with the lag α + nonlinearity·|Z_1|².

    It is `Bistable` in any unit of time and at any frequency, and has its defaults.
    """

    def __init__(
        self,
        coupling: ArrayLike = 2.0,
        alpha: ArrayLike = -0.8 * math.pi,
        nonlinearity: ArrayLike = -4.0,
        gamma: ArrayLike = 0.1,
        omega: ArrayLike = 0.0,
    ) -> None:
        def forces(t: Array, z: Moments, p: dict[str, Array]) -> tuple[ArrayLike, ArrayLike]:
            lag = p["alpha"] + p["nonlinearity"] * abs2(z[1])
            return p["omega"], p["coupling"] / 2 * cis(-lag) * z[1]

        params = real_params(coupling=coupling, alpha=alpha, nonlinearity=nonlinearity, omega=omega)
        super().__init__(forces, gamma, params=params)


class ForcedKuramoto(Model):
    """Kuramoto's model under a periodic force, in the frame that turns with the force.

    ω = `detuning`, the mean frequency less that of the force, and h = (coupling·Z_1 + force)/2.
    """

    def __init__(
        self,
        coupling: ArrayLike = 5.0,
        force: ArrayLike = 1.0,
        detuning: ArrayLike = 1.0,
        gamma: ArrayLike = 1.0,
    ) -> None:
        def forces(t: Array, z: Moments, p: dict[str, Array]) -> tuple[ArrayLike, ArrayLike]:
            return p["detuning"], (p["coupling"] * z[1] + p["force"]) / 2

        params = real_params(coupling=coupling, force=force, detuning=detuning)
        super().__init__(forces, gamma, params=params)


class Winfree(Model):
    """φ' = omega + coupling·<P>·[sin beta − sin(φ + beta)] + γξ (Pazó and Montbrió, 2014).

    The pulse P ∝ (1 + cos φ)^order has the mean 1.
    """

    def __init__(
        self,
        coupling: ArrayLike = 0.4,
        beta: ArrayLike = 0.0,
        gamma: ArrayLike = 0.1,
        omega: ArrayLike = 1.0,
        order: int = 10,
    ) -> None:
        def forces(t: Array, z: Moments, p: dict[str, Array]) -> tuple[ArrayLike, ArrayLike]:
            drive, lag = p["coupling"] * mean_pulse(z, order, sign=1), cis(-p["beta"])
            return p["omega"] - drive * lag.imag, drive / 2 * lag

        params = real_params(coupling=coupling, beta=beta, omega=omega)
        super().__init__(forces, gamma, as_count("order", order), params)


class LoadedJosephson(Model):
    """Junctions φ' = bias − i − sin φ + γξ, with a series load Li' + Ri + q/C = <φ'> and q' = i.

    The charge q and the current i are auxiliary variables (Marvel and Strogatz, 2009).
    """

    def __init__(
        self,
        bias: ArrayLike = 1.5,
        inductance: ArrayLike = 1.0,
        resistance: ArrayLike = 1.0,
        capacitance: ArrayLike = 1.0,
        gamma: ArrayLike = 0.05,
    ) -> None:
        def forces(
            t: Array, z: Moments, p: dict[str, Array], x: Auxiliary
        ) -> tuple[ArrayLike, ArrayLike, dict[str, Array]]:
            omega = p["bias"] - x["i"]
            voltage = omega - z[1].imag - p["resistance"] * x["i"] - x["q"] / p["capacitance"]
            return omega, 0.5, {"q": x["i"], "i": voltage / p["inductance"]}

        load = real_params(inductance=inductance, resistance=resistance, capacitance=capacitance)
        params = real_params(bias=bias) | load
        super().__init__(forces, gamma, params=params, auxiliary={"q": 0.0, "i": 0.0})

    def _number_checks(self) -> list[Check]:
        load = [positive(name, self.params[name]) for name in ("inductance", "capacitance")]
        return super()._number_checks() + load


class DelayedKuramoto(Model):
    """h = (K/2) Z_1(t − tau), with K = `coupling` (Yeung and Strogatz, 1999).

    By default incoherence, a slow and a fast rotating state coexist.
    """

    def __init__(
        self,
        coupling: ArrayLike = 2.5,
        tau: ArrayLike = 1.0,
        gamma: ArrayLike = 0.1,
        omega: ArrayLike = 3.0,
    ) -> None:
        def forces(t: Array, z: Moments, p: dict[str, Array]) -> tuple[ArrayLike, ArrayLike]:
            return p["omega"], p["coupling"] / 2 * z.delayed("tau")[1]

        super().__init__(forces, gamma, params=real_params(coupling=coupling, tau=tau, omega=omega))
