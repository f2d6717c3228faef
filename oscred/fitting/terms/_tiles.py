"""Sums over the oscillators of each interval, in tiles of one shape that all data sets share.

A tile has 64 oscillators of one interval and population in each of its columns. The sums then run
down the columns, which vectorises.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from oscred._compiler import compiled
from oscred._math import abs2, cos_sin

_DEPTH, _WIDTH = 64, 256


class Tiles:
    """Phases at the starts and ends of intervals, with a row for each interval.

    `populations` gives that of each column.
    """

    def __init__(self, starts: NDArray, ends: NDArray, populations: NDArray) -> None:
        members = [np.flatnonzero(populations == p) for p in range(populations.max() + 1)]
        padded = [np.pad(x, (0, -len(x) % _DEPTH), constant_values=-1) for x in members]
        order = np.concatenate(padded)
        self._shape = len(starts), len(members)
        strips = np.tile([len(x) // _DEPTH for x in padded], len(starts))
        self._owners, self._firsts = (
            np.repeat(np.arange(len(strips)), strips),
            np.cumsum(strips) - strips,
        )
        self._owners = np.pad(self._owners, (0, -len(self._owners) % _WIDTH), mode="edge")
        self._count, self._tiles = strips.sum(), []
        in_row, places = len(order) // _DEPTH, order.reshape(-1, _DEPTH).T
        for first in range(0, self._count, _WIDTH):
            rows, strip = np.divmod(
                np.arange(first, first + _WIDTH).clip(max=self._count - 1), in_row
            )
            columns = places[:, strip]
            pair = (np.where(columns < 0, np.nan, x[rows, columns]) for x in (starts, ends))
            self._tiles.append(_on_circle(*pair))

    def moments(self, order: int) -> NDArray:
        """Z_1, …, Z_order at the starts, with axes (interval, population, order)."""
        sums = self._total([_power_sums(tile, order) for tile in self._tiles])
        return sums[..., 1:] / np.maximum(sums[..., :1].real, 1)

    def sums(self, maps: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """log L, and its gradient and information by (Q, y, −ys), for each of several maps.

        All have the axes (point, interval, population) first.
        """
        results = []
        for each in maps:
            columns = each.reshape(-1, 3).view(float)[self._owners].reshape(-1, _WIDTH, 6)
            pairs = zip(self._tiles, columns, strict=True)
            results.append([_sums(tile, np.ascontiguousarray(x.T)) for tile, x in pairs])
        sums = np.array([*map(self._total, results)])
        gradient, cross = (np.ascontiguousarray(sums[..., k : k + 6]).view(complex) for k in (1, 7))
        information = np.zeros((*gradient.shape, 3), complex)
        information[..., [0, 0, 1], [1, 2, 2]] = cross
        information += information.conj().swapaxes(-1, -2)
        information[..., [0, 1, 2], [0, 1, 2]] = sums[..., 13:]
        return sums[..., 0], gradient, information

    def _total(self, results: list[Any]) -> NDArray:
        columns = np.concatenate([*map(np.asarray, results)], axis=1)[:, : self._count]
        return np.add.reduceat(columns, self._firsts, axis=1).T.reshape(*self._shape, -1)


@compiled
def _on_circle(starts: Array, ends: Array) -> Array:
    """Cosines and sines, which are both 0 for a missing phase."""
    parts = [(x, part) for x in (starts, ends) for part in cos_sin(x)]
    return jnp.stack([jnp.where(jnp.isnan(x), 0, part) for x, part in parts])


@compiled
def _power_sums(tile: Array, order: int) -> Array:
    cos, sin = tile[:2]

    def next_power(power: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        re, im = power
        return (re * cos - im * sin, re * sin + im * cos), lax.complex(re.sum(0), im.sum(0))

    return lax.scan(next_power, (cos**2 + sin**2, jnp.zeros_like(cos)), length=order + 1)[1]


@compiled
def _sums(tile: Array, maps: Array) -> Array:
    x, w = lax.complex(tile[0], tile[1]), lax.complex(tile[2], tile[3])
    Q, y, s = (lax.complex(maps[k], maps[k + 1])[None] for k in (0, 2, 4))
    is_there = abs2(x) * abs2(w) > 0.5
    d = 1 + s * x
    a = x * jnp.conj(d) * (1 / abs2(d))
    z = Q + y * a
    depth, miss = jnp.where(is_there, 1 - abs2(z), 1), jnp.where(is_there, abs2(w - z), 1)
    score = 2 * is_there * jnp.conj((w - z) * (1 / miss) - z * (1 / depth))
    weight = 2 * is_there / depth**2
    square = abs2(a)
    pairs = score, score * a, score * a * a, weight * a, weight * a * a, weight * square * a
    terms = [jnp.log(depth / miss), *(part for x in pairs for part in (x.real, x.imag))]
    return jnp.stack([x.sum(0) for x in [*terms, weight, weight * square, weight * square**2]])
