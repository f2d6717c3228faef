"""Ready-made models of one population."""

import math
from typing import Any

from jax import Array
from jax.typing import ArrayLike

from oscred._checks import as_real
from oscred._math import abs2, cis
from oscred.models._model import Model


def real_params(**values: ArrayLike) -> dict[str, Array]:
    return {name: as_real(name, value) for name, value in values.items()}


class Bistable(Model):
    """ω = 0 and h = Z_1 exp(iθ₀ + iθ₁|Z_1|²). By default synchrony and incoherence coexist."""

    def __init__(
        self, gamma: ArrayLike = 0.1, theta0: ArrayLike = 0.8 * math.pi, theta1: ArrayLike = 4.0
    ) -> None:
        def forces(t: Array, z: Any, p: dict[str, Array]) -> tuple[Any, Any]:
            return 0.0, z[1] * cis(p["theta0"] + p["theta1"] * abs2(z[1]))

        super().__init__(forces, gamma, params=real_params(theta0=theta0, theta1=theta1))


class Josephson(Model):
    """Overdamped junctions with a resistive load: ω = 1 + coupling·Im Z_1 and h = −a/2."""

    def __init__(
        self, a: ArrayLike = -0.7, coupling: ArrayLike = 1.5, gamma: ArrayLike = 0.02
    ) -> None:
        def forces(t: Array, z: Any, p: dict[str, Array]) -> tuple[Any, Any]:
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
        def forces(t: Array, z: Any, p: dict[str, Array]) -> tuple[Any, Any]:
            return p["omega"], p["coupling"] / 2 * cis(-p["alpha"]) * z[1]

        params = real_params(coupling=coupling, alpha=alpha, omega=omega)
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
        def forces(t: Array, z: Any, p: dict[str, Array]) -> tuple[Any, Any]:
            return p["detuning"], (p["coupling"] * z[1] + p["force"]) / 2

        params = real_params(coupling=coupling, force=force, detuning=detuning)
        super().__init__(forces, gamma, params=params)
