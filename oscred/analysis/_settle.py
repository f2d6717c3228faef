"""Run one point until it has settled."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from oscred._checks import as_real, enforce, non_negative
from oscred.analysis._attractor import Attractor
from oscred.analysis._classify import Classifier
from oscred.models import Model
from oscred.solve._endpoint import Endpoint, Family, Point
from oscred.solve._flow import Observer


class Settle(eqx.Module):
    """Runs one point until it has settled."""

    family: Family
    classifier: Classifier
    t_max: Array | None

    @staticmethod
    def of(family: Family, attractors: Any, t_max: ArrayLike | None) -> "Settle":
        if t_max is not None:
            t_max = as_real("t_max", t_max)
            enforce(non_negative("t_max", t_max))
        return Settle(family, Classifier.of(attractors, family.template), t_max)

    def __call__(self, point: Point) -> dict[str, Any]:
        end, label = self.run(point)
        return {
            "labels": label,
            "times": end.t,
            "status": end.status,
            "truncation_error": end.truncation_error,
        }

    def run(self, point: Point, integrand: Observer | None = None) -> tuple[Endpoint, Array]:
        model = self.family.build(point).model
        attractors = self.classifier.attractors
        t_max = _patience(model, attractors) if self.t_max is None else self.t_max
        # Under a forcing or a noise that the attractors ignore, a state near one may yet leave.
        is_final = model.repeats and self.family.template.method.is_cauchy
        end = self.family.solve(point, t_max, self.classifier if is_final else None, integrand)
        return end, self.classifier.label(end.system, end.t, end.variables)


def _patience(model: Model, attractors: tuple[Attractor, ...]) -> Array:
    rates = jnp.hstack([2 * model.gamma, *(-attractor.exponent for attractor in attractors)])
    slowest = jnp.where(rates > 0, rates, jnp.inf).min()
    return jax.lax.stop_gradient(jnp.clip(100 / slowest, 1e3, 1e5))
