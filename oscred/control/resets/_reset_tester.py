"""All that a search for the cheapest reset may ask, and the count of what it has asked."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from oscred._compiler import Call, compiled, each_point
from oscred._support._checks import slack
from oscred._support._types import Report
from oscred.batch._box import Box
from oscred.batch._in_batches import in_batches, prepare_batches
from oscred.control._lingering import Lingering
from oscred.control.resets._cost import Cost
from oscred.solve._integrate import Variational

TRAJECTORIES_PER_GRADIENT = 3  # what a gradient counts as in the work that is reported
_BATCH = 16


class Reading(NamedTuple):
    """What is known at one point. `x` is in unit coordinates; other arrays go by scenario.

    Attributes:
        x: The reset.
        inside: Whether it reaches the target.
        lingering: V, which grows like −κ log d at a distance d from the boundary.
        nearness: ±1/|∇V| = d/κ, which is positive inside the target's basin.
        normals: Unit normals of the boundary, pointing inwards.
    """

    x: NDArray
    inside: NDArray
    lingering: NDArray
    nearness: NDArray
    normals: NDArray


class ResetTester:
    """A reset works if it reaches the target in every scenario."""

    def __init__(
        self,
        box: Box,
        cost: str | Callable[..., ArrayLike],
        scenarios: Sequence[Lingering],
        report: Report,
    ) -> None:
        self.box, self.scenarios, self._report = box, scenarios, report
        self.wraps = np.asarray(box.wraps)
        self.movable = np.asarray(box.high) > np.asarray(box.low)
        self.cost = Cost(cost, box)
        self._batch = min(_BATCH, scenarios[0].settle.family.block_size())
        self._runs = self.runs_of(scenarios)
        self._gradients = [_gradient_function(scenario, box) for scenario in scenarios]
        self.trajectories = 0
        self.tried: list[tuple[NDArray, bool, int]] = []

    def prepare(self) -> None:
        """Have runs and gradients compiled side by side."""
        x = np.zeros((1, self.box.size))
        prepare_batches(self._runs[0], x, size=self._batch)
        self._gradients[0].prepare(self._real(x[0]))

    def runs_of(self, scenarios: Sequence[Lingering]) -> list[Call[tuple[Array, ...]]]:
        return [_values.given((scenario, self.box)) for scenario in scenarios]

    def works(self, xs: NDArray) -> tuple[NDArray, NDArray]:
        """For each row: whether it works, and the least V of the scenarios in which it does not."""
        lingering, inside, _ = self.run(self._runs, xs)
        works = np.asarray(inside.all(axis=0))
        self._note(xs, works)
        return works, np.where(inside, np.inf, np.nan_to_num(lingering)).min(axis=0)

    def run(self, runs: Sequence[Call[tuple[Array, ...]]], xs: NDArray) -> tuple[NDArray, ...]:
        """V, whether the target is reached, and the truncation error, by scenario and row."""
        results = [in_batches(run, xs, size=self._batch) for run in runs]
        self._count(len(xs) * len(runs))
        return tuple(map(np.array, zip(*results, strict=True)))

    def read(self, x: NDArray) -> Reading | None:
        """The distances and normals at x, or None if a run has failed."""
        results = [[*map(np.asarray, gradient(self._real(x)))] for gradient in self._gradients]
        lingering, inside, gradients = map(np.array, zip(*results, strict=True))
        self._count(TRAJECTORIES_PER_GRADIENT * len(results))
        self._note(x[None], np.array([inside.all()]))
        if not np.isfinite(gradients).all():
            return None
        gradients = gradients.astype(float)
        nearness = np.where(inside, 1, -1) / (np.linalg.norm(gradients, axis=1) + 1e-12)
        return Reading(x, inside, lingering, nearness, -nearness[:, None] * gradients)

    def clip(self, x: NDArray) -> NDArray:
        return np.where(self.wraps, x, np.minimum(np.maximum(x, 0), 1))

    def gap(self, x: NDArray, to: NDArray) -> NDArray:
        """The distance in unit coordinates, the short way round."""
        offset = np.where(self.wraps, (x - to + 0.5) % 1 - 0.5, x - to)
        return np.linalg.norm(offset * self.movable, axis=-1)

    def _real(self, x: NDArray) -> NDArray:
        return x.astype(self.box.low.dtype)

    def _count(self, trajectories: int) -> None:
        self.trajectories += trajectories
        self._report(trajectories)

    def _note(self, xs: NDArray, works: NDArray) -> None:
        counts = self.trajectories - len(self.scenarios) * np.arange(len(xs))[::-1]
        self.tried += zip(xs, works.tolist(), counts.tolist(), strict=True)


def _gradient_function(scenario: Lingering, box: Box) -> Call[tuple[Array, ...]]:
    family = scenario.settle.family
    is_plain = family.settings.is_forwards and not family.has_breakpoints
    return (_gradient_in_lanes if is_plain else _gradient).given(scenario, box)


@compiled
def _values(shared: tuple[Lingering, Box], x: Array) -> tuple[Array, ...]:
    lingering, (inside, error) = each_point(lambda x: shared[0](shared[1].at(x)))(x)
    return lingering, inside, error


@compiled
def _gradient(scenario: Lingering, box: Box, x: Array) -> tuple[Array, Array, Array]:
    settings = scenario.settle.family.settings
    (lingering, (inside, _)), gradient = settings.value_and_gradient(
        lambda x: scenario(box.at(x)), x
    )
    return lingering, inside, gradient + jnp.where(jnp.isnan(lingering), jnp.nan, 0)


@compiled
def _gradient_in_lanes(scenario: Lingering, box: Box, x: Array) -> tuple[Array, Array, Array]:
    """∇V in forward mode. Each parameter has a lane, which repeats the run with its tangent."""
    varied = eqx.tree_at(lambda s: s.settle.family.settings.adjoint, scenario, Variational())

    # Near a boundary a tangent grows a millionfold. It starts small, or it would need digits that
    # the run does not have.
    size = slack() ** 0.5

    def along(direction: Array) -> tuple[Array, Array, Array]:
        run = jax.jvp(lambda x: varied(box.at(x)), (x,), (size * direction,), has_aux=True)
        return run[0], run[2][0], run[1] / size

    lingering, inside, gradient = each_point(along)(jnp.eye(len(x), dtype=x.dtype))
    return lingering[0], inside[0], gradient + jnp.where(jnp.isnan(lingering), jnp.nan, 0)
