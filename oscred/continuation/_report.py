"""Paths and special points as the user sees them."""

import dataclasses
import statistics
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from oscred.batch._box import Box
from oscred.continuation._diagram import Branch, BranchPoint
from oscred.continuation.atlas._atlas import Atlas
from oscred.continuation.atlas._locked import ratio_of
from oscred.continuation.atlas._specials import Special
from oscred.continuation.atlas._switching import first_lyapunov
from oscred.continuation.equations._critical import Folds, Hopfs, Onsets
from oscred.continuation.equations._cycles import Cycles
from oscred.continuation.equations._equations import Point
from oscred.continuation.equations._homoclinic import Homoclinic
from oscred.continuation.equations._rank_loss import RankLoss
from oscred.continuation.paths._path import Path
from oscred.continuation.paths._sampling import extent, truncation_errors
from oscred.numerics._matrix_products import with_neutral

_MOST_EIGENVALUES = 16
_STILL, _BEFORE_A_FOLD = 1e-8, 5e-5


def branch_of(path: Path, specials: Sequence[Special]) -> Branch:
    points = path.points
    numbers, ends = _numbers([x.underlying for x in points]), (str(path.ends[0]), str(path.ends[1]))
    for special in specials:
        is_there = [special.point.u is point.u for point in points]
        numbers["stable"][is_there] &= special.kind == "homoclinic"
    if isinstance(equations := points[0].equations, Hopfs | Onsets):
        speeds = np.array([abs(equations.frequency(point.u)) for point in points])
        numbers["period"] = _period(speeds, equations.family.rate)
        cubics = np.array([point.reading.hint.clear_value for point in points])
        numbers["first_lyapunov"] = cubics * equations.family.rate * numbers["period"] / (2 * np.pi)
    return Branch(_kind(points[0], numbers), **numbers, ends=ends, ratio=_ratio(points))


def special_point(special: Special, index: int, atlas: Atlas, branch: Branch) -> BranchPoint:
    point, points = special.point, atlas.paths[index].points
    row = int(np.argmin([np.linalg.norm(x.features - point.features) for x in points]))
    numbers = jax.tree.map(lambda x: x[row], branch.numbers())
    if special.kind == "hopf":
        numbers["period"] = _period(np.abs(special.crossing.imag), point.equations.family.rate)
        numbers["first_lyapunov"] = np.float64(first_lyapunov(special, atlas.symmetries))
    numbers["params"] = {name: float(values[row]) for name, values in branch.params.items()}
    return BranchPoint(special.kind, **numbers, branch=index)


def _ratio(points: Sequence[Point]) -> str | None:
    """That of a curve of locked cycles. It shows where the forcing is too weak to dominate them."""
    equations = points[0].equations
    if equations.is_branch or not equations.family.is_forced:
        return None
    ratios = [ratio_of(point.underlying) for point in points[:: len(points) // 8 + 1]]
    own = [(n, m) for n, m in ratios if n not in (0, m)] or ratios
    return "{}:{}".format(*statistics.mode(own))


def on_their_folds(points: list[BranchPoint], box: Box) -> list[BranchPoint]:
    """A cycle that ends on a fold nears it only as 1/period², so the fold says where."""

    def unit(point: BranchPoint) -> NDArray:
        return box.unit(np.array([*point.params.values()]))

    def moved(end: BranchPoint) -> BranchPoint:
        for fold in (point for point in points if point.kind == "fold"):
            is_there = abs(fold.coherence - end.coherence).max() < 0.05
            if is_there and abs(unit(fold) - unit(end)).max() < _BEFORE_A_FOLD:
                return dataclasses.replace(end, params=fold.params)
        return end

    return [moved(point) if point.kind == "homoclinic" else point for point in points]


def _numbers(points: Sequence[Point]) -> dict[str, Any]:
    family, readings = points[0].equations.family, [point.reading for point in points]
    space, width = family.space, min(family.size, _MOST_EIGENVALUES)
    is_cycle = isinstance(points[0].equations, Cycles)

    def padded(values: NDArray) -> NDArray:
        return np.append(values, np.full(width, np.nan + 0j))[:width]

    spectra = [x.spectrum / x.period if is_cycle else x.spectrum for x in readings]
    multipliers = (
        with_neutral(x.spectrum, family.size - len(x.spectrum)) if is_cycle else np.zeros(0)
        for x in readings
    )
    marks = np.array([reading.marks for reading in readings])
    transverse = marks[:, : space.populations] * (1 if space.is_on_manifold else np.nan)
    return extent(points)._asdict() | {
        "params": family.box.beyond(np.array([point.unit for point in points]).clip(0, 1)),
        "stable": np.array([point.is_stable and family.count == 1 for point in points]),
        "exponent": np.array([x[0].real if len(x) else 0.0 for x in spectra]),
        "transverse": space.by_population(transverse),
        "eigenvalues": np.array([*map(padded, spectra)]),
        "multipliers": np.array([*map(padded, multipliers)]),
        "first_lyapunov": np.full(len(points), np.nan),
        "period": np.array([reading.period for reading in readings]),
        "frequency": np.array([reading.frequency for reading in readings]),
        "z1": space.by_population(space.z1(np.array([x.states[0] for x in points]))),
        "truncation_error": space.field.system.class_error
        + np.array([max(truncation_errors(point)) for point in points]),
    }


def _kind(first: Point, numbers: dict[str, Any]) -> str:
    """Under a forcing, a cycle that does not move is a steady state."""
    equations, space = first.equations, first.equations.family.space
    if isinstance(equations, RankLoss | Homoclinic):
        return str(equations.key[0])
    if isinstance(equations, Folds):
        return "fold"
    if isinstance(equations, Hopfs | Onsets):
        return "branch" if np.isnan(numbers["period"]).all() else "hopf"
    if isinstance(equations, Cycles):
        swings = jax.tree.map(np.subtract, numbers["high"], numbers["low"])
        moves = any((x > _STILL * (1 + abs(numbers["high"][k]))).any() for k, x in swings.items())
        if moves or space.gap(first.states, first.states[0]).max() > _STILL:
            return "cycle"
        numbers["period"] = np.nan * numbers["period"]
    return "fixed point" if equations.is_still(numbers["frequency"]) else "rotating"


def _period(speed: NDArray, rate: float) -> NDArray:
    return 2 * np.pi / np.where(speed > _STILL * rate, speed, np.nan)
