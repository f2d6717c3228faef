"""All that a search for the cheapest reset may ask, and the count of what it has asked."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._checks import as_real
from oscred._compiler import Staged, compiled, stage_differentiable
from oscred.batch._box import Box
from oscred.batch._in_batches import in_batches
from oscred.batch._named_arguments import evaluate, require_names
from oscred.control._lingering import Lingering

TRAJECTORIES_PER_GRADIENT = 3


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
        self._cost = _staged_cost(cost, box)
        self.trajectories = 0
        self.tried: list[tuple[NDArray, bool, int]] = []

    def cost(self, x: NDArray) -> tuple[float, NDArray]:
        value, gradient = _cost(self._cost, self.box, self._real(x))
        if not np.isfinite(value):
            raise ValueError(f"`cost` must be finite, but is {value} at {self.box.at(x)}.")
        return float(value), np.nan_to_num(np.asarray(gradient, float), posinf=0, neginf=0)

    def works(self, xs: NDArray) -> tuple[NDArray, NDArray]:
        """For each row: whether it works, and the least V of the scenarios in which it does not."""
        lingering, inside, _ = self.run(self.scenarios, xs)
        works = np.asarray(inside.all(axis=0))
        self._note(xs, works)
        return works, np.where(inside, np.inf, np.nan_to_num(lingering)).min(axis=0)

    def run(self, scenarios: Sequence[Lingering], xs: NDArray) -> tuple[NDArray, ...]:
        """V, whether the target is reached, and the truncation error, by scenario and row."""
        results = [in_batches(_values, (s, self.box), xs, size=16) for s in scenarios]
        self._count(len(xs) * len(scenarios))
        return tuple(map(np.array, zip(*results, strict=True)))

    def read(self, x: NDArray) -> Reading | None:
        """The distances and normals at x, or None if a run has failed."""
        results = [_slope(scenario, self.box, self._real(x)) for scenario in self.scenarios]
        lingering, inside, slopes = map(np.array, zip(*results, strict=True))
        self._count(TRAJECTORIES_PER_GRADIENT * len(results))
        self._note(x[None], np.array([inside.all()]))
        if not np.isfinite(slopes).all():
            return None
        slopes = slopes.astype(float)
        nearness = np.where(inside, 1, -1) / (np.linalg.norm(slopes, axis=1) + 1e-12)
        return Reading(x, inside, lingering, nearness, -nearness[:, None] * slopes)

    def clip(self, x: NDArray) -> NDArray:
        return np.where(self.wraps, x, np.clip(x, 0, 1))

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


def _staged_cost(cost: Any, box: Box) -> Staged:
    if isinstance(cost, str) and cost not in box.names:
        raise ValueError(
            f"`cost` must be one of {', '.join(box.names)} or a function, got {cost!r}."
        )
    require_names("cost", None if isinstance(cost, str) else cost, box.names)

    def total(params: dict[str, Array]) -> Array:
        return (
            params[cost].sum() if isinstance(cost, str) else as_real("cost", evaluate(cost, params))
        )

    return stage_differentiable(total, box.example, lift_numbers=True)


@compiled
def _cost(cost: Staged, box: Box, x: Array) -> tuple[Array, Array]:
    return jax.value_and_grad(lambda x: cost(box.at(x)))(x)


@compiled
@eqx.filter_vmap(in_axes=(None, 0))
def _values(shared: tuple[Lingering, Box], x: Array) -> tuple[Array, ...]:
    lingering, (inside, error) = shared[0](shared[1].at(x))
    return lingering, inside, error


@compiled
def _slope(scenario: Lingering, box: Box, x: Array) -> tuple[Array, Array, Array]:
    settings = scenario.settle.family.settings
    (lingering, (inside, _)), slope = settings.value_and_gradient(lambda x: scenario(box.at(x)), x)
    return lingering, inside, slope + jnp.where(jnp.isnan(lingering), jnp.nan, 0)
