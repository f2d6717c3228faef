"""Run one point, until it has settled or to a fixed time, and judge where it has ended."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from oscred._support._checks import as_real, enforce, non_negative
from oscred._support._tracing import stop_gradient
from oscred.attractors.field._vector_field import VectorField
from oscred.attractors.settling._classifier import (
    UNRESOLVED,
    AttractorStatus,
    Classifier,
    LeavesNeighbourhood,
)
from oscred.attractors.settling._reasons import Reason
from oscred.batch._family import Point
from oscred.batch._system_family import Endpoint, SystemFamily
from oscred.models import Model
from oscred.solve._flow import Observer
from oscred.solve._settings import Settings
from oscred.solve._status import Status

# In the model's time scale.
_LEAST_PATIENCE, _MOST_PATIENCE, _LEAST_TRIAL = 1e3, 1e5, 100
_FEWEST_PERIODS, _FEWEST_DELAYS = 50, 200


class Verdict(NamedTuple):
    label: Array
    reason: Array


class Settle(eqx.Module):
    """Runs one point until it has settled."""

    family: SystemFamily
    classifier: Classifier
    t_max: Array | None

    @staticmethod
    def of(family: SystemFamily, classifier: Classifier, t_max: ArrayLike | None) -> "Settle":
        if t_max is not None:
            t_max = as_real("t_max", t_max)
            enforce(non_negative("t_max", t_max))
        return Settle(family, classifier.fitted_to(family.template).for_solver(), t_max)

    def __call__(self, point: Point) -> dict[str, PyTree]:
        end, verdict = self.run(point)
        return {
            "labels": verdict.label,
            "reasons": verdict.reason,
            "times": end.t,
            "status": end.status,
            "truncation_error": end.truncation_error,
        }

    def run(self, point: Point, integrand: Observer | None = None) -> tuple[Endpoint, Verdict]:
        model, classifier = self.family.build(point).model, self.classifier
        t_max = model.last_edge() + self.patience(model) if self.t_max is None else self.t_max
        stop = classifier if AttractorStatus.CERTAIN in classifier.statuses else None
        end = self.family.solve(point, classifier.next_whole_period(t_max), stop, integrand)
        return end, judge(classifier, end, self.family.settings, is_at_whole_period=True)

    def patience(self, model: Model) -> Array:
        """A hundred times the slowest decay, within bounds."""
        rates = jnp.hstack([2 * model.gamma, *(-a.exponent for a in self.classifier.attractors)])
        slowest, rate = jnp.where(rates > 0, rates, jnp.inf).min(), self.classifier.rate_of(model)
        patience = jnp.clip(100 / slowest, _LEAST_PATIENCE / rate, _MOST_PATIENCE / rate)
        period = 0 if model.period is None or model.autonomous else model.period
        return jax.lax.stop_gradient(
            jnp.maximum(patience, _FEWEST_PERIODS * period) + _FEWEST_DELAYS * model._longest_delay
        )


class FinalState(eqx.Module):
    """Runs one point to a fixed time, and labels it if there is a classifier."""

    family: SystemFamily
    t_final: Array
    classifier: Classifier | None
    gradient: bool = eqx.field(static=True)

    def __call__(self, point: Point) -> dict[str, PyTree]:
        return self.run(point)[1]

    def run(self, point: Point) -> tuple[Endpoint, dict[str, PyTree]]:
        solve = self.family.solve_with_gradient if self.gradient else self.family.solve
        end = solve(point, self.t_final)
        verdict = self.classifier and judge(self.classifier, end, self.family.settings)
        return end, {
            "z1": end.z1,
            "auxiliary": end.system.auxiliary(end.variables),
            "z1_gradient": end.z1_gradient,
            "labels": verdict and verdict.label,
            "reasons": verdict and verdict.reason,
            "status": end.status,
            "truncation_error": end.truncation_error,
        }


def judge(
    classifier: Classifier, end: Endpoint, settings: Settings, is_at_whole_period: bool = False
) -> Verdict:
    """The label of a run that has ended. Under a forcing, it is first run to the next period."""
    system, variables, t, status = stop_gradient((end.system, end.variables, end.t, end.status))
    classifier, settings = stop_gradient((classifier, settings))

    field = VectorField(system)

    is_early = t < system.model.last_edge()
    if classifier.forcing_period is not None and not is_at_whole_period:
        variables, t, _ = field.flow(
            variables, t, classifier.next_whole_period(t), settings, status
        )
    label, reason = classifier.label(system, t, variables)
    # An ensemble is nudged by its own noise all the time.
    if AttractorStatus.UNCHECKED in classifier.statuses and not system.method.sampling_error:
        is_unproven = jnp.asarray(
            [*(s == AttractorStatus.UNCHECKED for s in classifier.statuses), False]
        )
        trial = jnp.maximum(t, _LEAST_TRIAL / classifier.rate_of(system.model))
        trial += _FEWEST_DELAYS / 10 * system.model._longest_delay
        until = jnp.where(is_unproven[label], classifier.next_whole_period(t + trial), t)
        nudged = field.nudged(
            variables, jnp.stack([a.radius for a in classifier.attractors]).min() / 4
        )
        later, t, _ = field.flow(
            nudged, t, until, settings, status, LeavesNeighbourhood(classifier, label)
        )
        stays = ~is_unproven[label] | (classifier.label(system, t, later)[0] == label)
        label = jnp.where(stays, label, UNRESOLVED)
        reason = jnp.where(stays, reason, np.int8(Reason.DID_NOT_STAY))
    reason = jnp.where(is_early, np.int8(Reason.EDGE_TO_COME), reason)
    return Verdict(
        jnp.where(is_early, UNRESOLVED, label), jnp.where(status == Status.OK, reason, 0)
    )
