"""One Ott–Antonsen equation for a part of the population, and three variables for the rest."""

from typing import NamedTuple

from jax import Array

from oscred._support._checks import Check
from oscred.distributions import Distribution, Evolved, Mixture
from oscred.dynamics._method import Method, holds_state
from oscred.dynamics.descriptions._ott_antonsen import Center, OttAntonsen
from oscred.dynamics.descriptions._three_variables import Mobius, ThreeVariables
from oscred.models import Model, Riccati


class KernelAndMobius(NamedTuple):
    Z: Array
    Q: Array
    y: Array
    s: Array


class FourVariables(Method):
    """Z_n = (1 − ε)Zⁿ + εp_n, where Z obeys the Ott–Antonsen equation and Q, y, s carry p_n.

    For a `Mixture` whose first component is a wrapped Cauchy, as after `reset` of such a state.
    """

    tolerated_error = ThreeVariables.tolerated_error
    truncation_advice = ThreeVariables.truncation_advice

    def start(self, state: Distribution) -> KernelAndMobius:
        [Z] = OttAntonsen().start(_mixture(state).components[0])
        return KernelAndMobius(Z, *Mobius.translation(0))

    def rates(self, variables: KernelAndMobius, coefficients: Riccati) -> KernelAndMobius:
        Z, *mobius = variables
        return KernelAndMobius(coefficients.rate(Z), *Mobius(*mobius).rates(coefficients))

    def distribution(self, variables: KernelAndMobius, initial: Distribution) -> Distribution:
        (Z, *mobius), mixture = variables, _mixture(initial)
        first, *rest = mixture.components
        kernel = OttAntonsen().distribution(Center(Z), first)
        return Mixture(mixture.weights, [kernel, *(Evolved(part, *mobius) for part in rest)])

    def checks(self, model: Model, state: Distribution) -> list[Check]:
        return [holds_state(self, _mixture(state), "a Mixture that begins with a wrapped Cauchy")]

    def turning(self, variables: KernelAndMobius) -> tuple[bool, ...]:
        return True, True, True, False

    def centers(self, variables: KernelAndMobius) -> tuple[bool, ...]:
        return True, False, False, False


def _mixture(state: Distribution) -> Mixture:
    if not isinstance(state, Mixture):
        raise ValueError(
            "`method` FourVariables needs a Mixture of a wrapped Cauchy and anything else, as "
            f"`reset` makes it; got a {type(state).__name__}. Use ThreeVariables()."
        )
    return state
