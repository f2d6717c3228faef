"""The regions into which curves cut a plane, as labels on a grid of pixels."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

PIXELS = 500  # along each side
_END_RADIUS = 5  # pixels. A curve may stop this far short of the one that it meets.


class Region(NamedTuple):
    """A part of a plane.

    Attributes:
        params: A point well inside it.
        attractors: The kinds of the stable states there. Copies under a symmetry count once.
            Under a forcing they are such as "locked 1:2", or "locked n:2" where the number of
            cycles changes within the region.
    """

    params: dict[str, float]
    attractors: tuple[str, ...]


class Partition:
    """Of the unit square, by curves that are given as rows of points.

    Attributes:
        labels: For each pixel, its region from 1 on; or 0 on a curve.
        depths: Its distance from the nearest curve, in pixels.
    """

    def __init__(self, curves: Sequence[NDArray]) -> None:
        is_wall, centres = np.zeros((PIXELS, PIXELS), bool), np.arange(PIXELS) + 0.5
        for curve in curves:
            lengths = np.append(0, np.linalg.norm(np.diff(curve, axis=0), axis=1).cumsum())
            steps = np.linspace(0, lengths[-1], int(3 * PIXELS * lengths[-1]) + 2)
            is_wall[pixels_of(np.transpose([np.interp(steps, lengths, x) for x in curve.T]))] = True
            for across, up in PIXELS * curve[[0, -1]]:
                is_wall |= np.hypot(centres[:, None] - across, centres - up) < _END_RADIUS
        self.labels, self.count = scipy.ndimage.label(~is_wall)  # pyright: ignore[reportGeneralTypeIssues]
        self.depths = np.full(is_wall.shape, float(PIXELS))
        if len(curves):
            self.depths = np.asarray(scipy.ndimage.distance_transform_edt(~is_wall))

    def innermost(self, label: int) -> tuple[NDArray, float]:
        """The point of a region that is furthest from any curve or side, and how far in pixels."""
        from_sides = np.minimum(np.arange(PIXELS), np.arange(PIXELS)[::-1]) + 1
        depths = np.minimum(self.depths, np.minimum.outer(from_sides, from_sides))
        pixel = np.unravel_index((depths * (self.labels == label)).argmax(), depths.shape)
        return (np.array(pixel) + 0.5) / PIXELS, float(depths[pixel])

    def way(self, start: NDArray, end: NDArray) -> list[NDArray]:
        """The corners of a few straight lines that join two points of a region, and keep to it."""
        pixels = np.arange(PIXELS**2).reshape(PIXELS, PIXELS)
        pairs = np.hstack([[x[:-1].ravel(), x[1:].ravel()] for x in (pixels, pixels.T)])
        pairs = pairs[:, (self.labels.ravel()[pairs] == self.labels[pixels_of(start)]).all(axis=0)]
        costs = 1 + _END_RADIUS**2 / self.depths.ravel()[pairs].min(axis=0)  # to stay off curves
        graph = scipy.sparse.csr_array((costs, tuple(pairs)), shape=(pixels.size, pixels.size))
        first, path = pixels[pixels_of(start)], [pixels[pixels_of(end)]]
        _, before = scipy.sparse.csgraph.dijkstra(graph, False, first, return_predecessors=True)
        while path[-1] != first:
            path.append(before[path[-1]])
        places = [end, *(np.transpose(np.divmod(path[1:-1], PIXELS)) + 0.5) / PIXELS, start]
        corners = [end]
        for place, following in itertools.pairwise(places[1:]):
            line = np.linspace(corners[-1], following, 2 * PIXELS)
            if np.ptp(self.labels[pixels_of(line)]):
                corners.append(place)
        return [*corners, start]

    def nearest(self, points: NDArray) -> NDArray:
        """For each pixel, the index of the nearest point in its region, or −1 if that has none.

        A pixel on a curve takes that of the nearest one beside it.
        """
        owners, least = np.full(self.labels.shape, -1), np.full(self.labels.shape, np.inf)
        centres = (np.arange(PIXELS) + 0.5) / PIXELS
        for index, (point, label) in enumerate(
            zip(points, self.labels[pixels_of(points)], strict=True)
        ):
            distances = np.hypot(centres[:, None] - point[0], centres - point[1])
            is_nearer = (self.labels == label) & (distances < least)
            owners[is_nearer], least[is_nearer] = index, distances[is_nearer]
        beside = scipy.ndimage.distance_transform_edt(
            self.labels == 0, return_distances=False, return_indices=True
        )
        return owners[tuple(np.asarray(beside))]


def pixels_of(points: NDArray) -> tuple[NDArray, ...]:
    """As an index."""
    return tuple((PIXELS * points).astype(int).clip(0, PIXELS - 1).T)
