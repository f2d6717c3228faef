"""All that a search for the cheapest reset may ask, and the count of what it has asked."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import Call, compiled, each_point
from oscred._support._checks import slack
from oscred.batch._box import Box
from oscred.batch._in_batches import in_batches, prepare_batches
from oscred.control._lingering import Lingering
from oscred.control.resets._cost import Cost
from oscred.solve._integrate import Variational

TRAJECTORIES_PER_GRADIENT = 3
_BATCH = 16


class Reading(NamedTuple):
    """What is known at one point. `x` is in unit coordinates; other arrays go by scenario.

    `nearness` is the distance into the target's basin divided by κ, and `normals` point inwards.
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
        cost: str | Callable[..., Any],
        scenarios: Sequence[Lingering],
        report: Callable[[int], Any],
    ) -> None:
        self.box, self.scenarios, self._report = box, scenarios, report
        self.wraps = np.asarray(box.wraps)
        self.movable = np.asarray(box.high) > np.asarray(box.low)
        self.cost = Cost(cost, box)
        self._runs = self.runs_of(scenarios)
        self._slopes = [_slope_function(scenario, box) for scenario in scenarios]
        self.trajectories = 0
        self.tried: list[tuple[NDArray, bool, int]] = []

    def prepare(self) -> None:
        """Have runs and slopes compiled side by side."""
        x = np.zeros((1, self.box.size))
        prepare_batches(self._runs[0], x, size=_BATCH)
        self._slopes[0].prepare(self._real(x[0]))

    def runs_of(self, scenarios: Sequence[Lingering]) -> list[Call[Any]]:
        return [_values.given((scenario, self.box)) for scenario in scenarios]

    def works(self, xs: NDArray) -> tuple[NDArray, NDArray]:
        """For each row: whether it works, and the least V of the scenarios in which it does not."""
        lingering, inside, _ = self.run(self._runs, xs)
        works = np.asarray(inside.all(axis=0))
        self._note(xs, works)
        return works, np.where(inside, np.inf, np.nan_to_num(lingering)).min(axis=0)

    def run(self, runs: Sequence[Call[Any]], xs: NDArray) -> tuple[NDArray, ...]:
        """V, whether the target is reached, and the truncation error, by scenario and row."""
        results = [in_batches(run, xs, size=_BATCH) for run in runs]
        self._count(len(xs) * len(runs))
        return tuple(map(np.array, zip(*results, strict=True)))

    def read(self, x: NDArray) -> Reading | None:
        """The distances and normals at x, or None if a run has failed."""
        results = [[*map(np.asarray, slope(self._real(x)))] for slope in self._slopes]
        lingering, inside, slopes = map(np.array, zip(*results, strict=True))
        self._count(TRAJECTORIES_PER_GRADIENT * len(results))
        self._note(x[None], np.array([inside.all()]))
        if not np.isfinite(slopes).all():
            return None
        slopes = slopes.astype(float)
        nearness = np.where(inside, 1, -1) / (np.linalg.norm(slopes, axis=1) + 1e-12)
        return Reading(x, inside, lingering, nearness, -nearness[:, None] * slopes)

    def clip(self, x: NDArray) -> NDArray:
        return np.where(self.wraps, x, np.minimum(np.maximum(x, 0), 1))

    def gap(self, x: NDArray, to: NDArray) -> NDArray:
        """The distance in unit coordinates, the short way round."""
        offset = np.where(self.wraps, (x - to + 0.5) % 1 - 0.5, x - to)
        return np.linalg.norm(offset * self.movable, axis=-1)

    def _real(self, x: NDArray) -> Any:
        return x.astype(self.box.low.dtype)

    def _count(self, trajectories: int) -> None:
        self.trajectories += trajectories
        self._report(trajectories)

    def _note(self, xs: NDArray, works: NDArray) -> None:
        counts = self.trajectories - len(self.scenarios) * np.arange(len(xs))[::-1]
        self.tried += zip(xs, works.tolist(), counts.tolist(), strict=True)


def _slope_function(scenario: Lingering, box: Box) -> Call[Any]:
    family = scenario.settle.family
    is_plain = family.settings.is_forwards and not family.has_breakpoints
    return (_slope_in_lanes if is_plain else _slope).given(scenario, box)


@compiled
def _values(shared: tuple[Lingering, Box], x: Array) -> tuple[Array, ...]:
    lingering, (inside, error) = each_point(lambda x: shared[0](shared[1].at(x)))(x)
    return lingering, inside, error


@compiled
def _slope(scenario: Lingering, box: Box, x: Array) -> tuple[Array, Array, Array]:
    settings = scenario.settle.family.settings
    (lingering, (inside, _)), slope = settings.value_and_gradient(lambda x: scenario(box.at(x)), x)
    return lingering, inside, slope + jnp.where(jnp.isnan(lingering), jnp.nan, 0)


@compiled
def _slope_in_lanes(scenario: Lingering, box: Box, x: Array) -> tuple[Array, Array, Array]:
    """Each parameter has a lane of one block, in which the run is repeated with its tangent."""
    varied = eqx.tree_at(lambda s: s.settle.family.settings.adjoint, scenario, Variational())

    # Near a boundary a tangent grows a millionfold. It starts small, or it would need digits that
    # the run does not have.
    size = slack() ** 0.5

    def along(direction: Array) -> tuple[Array, Array, Array]:
        run = jax.jvp(lambda x: varied(box.at(x)), (x,), (size * direction,), has_aux=True)
        return run[0], run[2][0], run[1] / size

    lingering, inside, slope = each_point(along)(jnp.eye(len(x), dtype=x.dtype))
    return lingering[0], inside[0], slope + jnp.where(jnp.isnan(lingering), jnp.nan, 0)
