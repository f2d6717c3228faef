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
from oscred._support._math import cos_sin
from oscred._support._types import EitherArray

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
        self._owners = np.repeat(np.arange(len(strips)), strips)
        self._firsts, self._count, self._tiles = np.cumsum(strips) - strips, strips.sum(), []
        in_row, places = len(order) // _DEPTH, order.reshape(-1, _DEPTH).T
        # Room that is left holds the same phases again, so that a tile can serve several maps.
        for first in range(0, self._count, _WIDTH):
            rows, strip = np.divmod(np.arange(first, first + _WIDTH) % self._count, in_row)
            columns = places[:, strip]
            before, after = (
                np.where(columns < 0, np.nan, x[rows, columns]) for x in (starts, ends)
            )
            self._tiles.append(_on_circle(before, after))

    def moments(self, order: int) -> NDArray:
        """Z_1, …, Z_order at the starts, with axes (interval, population, order)."""
        sums = self._total([_power_sums(tile, order) for tile in self._tiles], 1)[0]
        return sums[..., 1:] / np.maximum(sums[..., :1].real, 1)

    def sums(self, maps: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """log L, and its gradient and information by (Q, y, −ys), for each of several maps.

        All have the axes (point, interval, population) first.
        """
        copies, results = max(_WIDTH // self._count, 1), []
        columns = maps.reshape(len(maps), -1, 3).view(float)[:, self._owners]
        for first in range(0, len(maps), copies):
            own = np.resize(columns[first : first + copies], (len(self._tiles), _WIDTH, 6))
            pairs = zip(self._tiles, own, strict=True)
            results.append([_sums(tile, np.ascontiguousarray(x.T)) for tile, x in pairs])
        sums = np.concatenate([self._total(each, copies) for each in results])[: len(maps)]
        gradient, cross = (np.ascontiguousarray(sums[..., k : k + 6]).view(complex) for k in (1, 7))
        information = np.zeros((*gradient.shape, 3), complex)
        information[..., [0, 0, 1], [1, 2, 2]] = cross
        information += information.conj().swapaxes(-1, -2)
        information[..., [0, 1, 2], [0, 1, 2]] = sums[..., 13:]
        return sums[..., 0], gradient, information

    def _total(self, results: list[Array], copies: int) -> NDArray:
        """Add up the columns that belong to one interval and population."""
        columns = np.concatenate([*map(np.asarray, results)], axis=1)[:, : copies * self._count]
        sums = np.add.reduceat(columns.reshape(-1, copies, self._count), self._firsts, axis=2)
        return np.moveaxis(sums, 0, -1).reshape(copies, *self._shape, -1)


@compiled
def _on_circle(starts: Any, ends: Any) -> Array:
    """Cosines and sines, which are both 0 for a missing phase."""
    parts = [(x, part) for x in (starts, ends) for part in cos_sin(x)]
    return jnp.stack([jnp.where(jnp.isnan(x), 0, part) for x, part in parts])


@compiled
def _power_sums(tile: Array, order: int) -> Array:
    """Σ xⁿ down each column, for n = 0, …, order."""
    cos, sin = tile[:2]

    def next_power(power: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        re, im = power
        return (re * cos - im * sin, re * sin + im * cos), lax.complex(re.sum(0), im.sum(0))

    return lax.scan(next_power, (cos**2 + sin**2, jnp.zeros_like(cos)), length=order + 1)[1]


@compiled
def _sums(tile: Array, maps: EitherArray) -> Array:
    """log L, its score and Fisher's information, summed down each column of a tile.

    A phase goes from x to w, and is predicted at z = Q + ya, with a = x/(1 + sx). So
    δz = δQ + a·δy + a²·(−y·δs), and every term is that for z times a power of a:

        log L = log[(1 − |z|²)/(2π|w − z|²)],    information by z = 2/(1 − |z|²)².

    It is written in real numbers, which takes half the time.
    """
    (xr, xi, wr, wi), (Qr, Qi, yr, yi, sr, si) = tile, maps[:, None]
    is_there = (xr**2 + xi**2) * (wr**2 + wi**2) > 0.5
    scale = 1 / jnp.where(is_there, (xr + sr) ** 2 + (xi - si) ** 2, 1)
    ar, ai = (xr + sr) * scale, (xi - si) * scale
    zr, zi = Qr + yr * ar - yi * ai, Qi + yr * ai + yi * ar
    depth, miss = 1 - zr**2 - zi**2, (wr - zr) ** 2 + (wi - zi) ** 2
    both = jnp.where(is_there, 2 / (depth * miss), 0)
    near, deep, square = both * depth, both * miss, ar**2 + ai**2

    def times_a(re: Array, im: Array) -> tuple[Array, Array]:
        return re * ar - im * ai, re * ai + im * ar

    score, weight = ((wr - zr) * near - zr * deep, zi * deep - (wi - zi) * near), deep**2 / 2
    by_y, cross = times_a(*score), (weight * ar, weight * ai)
    terms = [jnp.log(jnp.where(is_there, depth * near / (4 * np.pi), 1))]
    terms += [*score, *by_y, *times_a(*by_y), *cross, *times_a(*cross)]
    terms += [square * cross[0], square * cross[1], weight, weight * square, weight * square**2]
    return jnp.stack([x.sum(0) for x in terms])
