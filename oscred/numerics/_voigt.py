"""The Voigt distribution: that of a Gaussian number plus a Cauchy one."""

import functools
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

_FEW_OUTLIERS = 12.0  # count·width/deviation, at which two or three lie beyond three deviations
_TABLE_SIZE, _QUADRATURE_POINTS = 64, 1024


class LogDensity(NamedTuple):
    """log p(x), with its `slope` −∂log p/∂x and its `curvature` −∂²log p/∂x²."""

    value: NDArray
    slope: NDArray
    curvature: NDArray


def log_density(x: NDArray, variance: NDArray, width: NDArray | None) -> LogDensity:
    """For an angle x. `width` is the half-width of the Cauchy part, or None without one.

    p = Re w(z)/√(2π·variance), with Faddeeva's function w and z = (x + i·width)/√(2·variance).
    """
    if width is None:
        slope = x / variance
        return LogDensity(-(x * slope + np.log(2 * np.pi * variance)) / 2, slope, 1 / variance)
    scale = 1 / np.sqrt(2 * variance)
    w = scipy.special.wofz(z := (x + 1j * width) * scale)
    first = 2j / np.sqrt(np.pi) - 2 * z * w
    second = -2 * (w + z * first)
    # Jumps of more than a turn fold back. That adds width/(12π) to p, but at most 1/(2π).
    folded = width / np.sqrt(36 + width**2) / (2 * np.pi)
    height = w.real + folded * np.sqrt(np.pi) / scale + 1e-300
    slope = -first.real * scale / height
    curvature = slope**2 - second.real * scale**2 / height
    return LogDensity(np.log(height * scale / np.sqrt(np.pi)), slope, curvature)


def whitened(
    deviation: NDArray, width: NDArray, changes: tuple[NDArray, NDArray, NDArray], count: int
) -> list[NDArray]:
    """Changes of x, the deviation and the width, whose squares then sum to Fisher's information.

    That about a width has no limit as it goes to 0. But `count` numbers cannot tell 0 from a width
    that gives them a few outliers, so it is taken there.
    """
    size, (ratios, table) = deviation + width, _information()
    ratio = width / size
    of_x, of_deviation, mixed, of_width = (np.interp(ratio, ratios, row) / size for row in table)
    of_width = of_width / np.sqrt(np.maximum(ratio, min(_FEW_OUTLIERS / count, 0.1)))
    x, deviation, width = changes
    return [of_x * x, of_deviation * deviation + mixed * width, of_width * width]


def share_below(x: NDArray, deviation: NDArray, width: NDArray) -> NDArray:
    """The distribution function, to 0.005, by the blend of Thompson, Cox and Hastings (1987)."""
    g, c = np.sqrt(2 * np.log(2)) * deviation, width  # both as half-widths
    terms = enumerate((1, 2.69269, 2.42843, 4.47163, 0.07842, 1))
    both = sum(factor * g ** (5 - n) * c**n for n, factor in terms) ** 0.2
    blend = np.polyval([0.11116, -0.47719, 1.36603, 0], c / both)
    gaussian = scipy.special.ndtr(np.sqrt(2 * np.log(2)) * x / both)
    return (1 - blend) * gaussian + blend * (0.5 + np.arctan(x / both) / np.pi)


@functools.cache
def _information() -> tuple[NDArray, NDArray]:
    """The Cholesky factor of the information where the deviation and the width sum to 1.

    Its last entry grows like 1/√width for a small width, which is taken out.
    """
    ratios = np.sin(np.linspace(0.01, np.pi / 2 - 0.1, _TABLE_SIZE))[:, None] ** 2
    angles, step = np.linspace(0, np.pi / 2, _QUADRATURE_POINTS, endpoint=False, retstep=True)
    point = np.array(np.broadcast_arrays(np.tan(angles + step / 2), 1 - ratios, ratios))
    density = scipy.special.voigt_profile(*point)
    nudged = (scipy.special.voigt_profile(*point + x[:, None, None]) for x in 1e-7 * np.eye(3))
    x, deviation, width = (np.log(each / density) / 1e-7 for each in nudged)

    def mean(values: NDArray) -> NDArray:
        return (values * density * 2 * step * (1 + point[0] ** 2)).sum(axis=1)

    of_deviation = np.sqrt(mean(deviation**2))
    mixed = mean(deviation * width) / of_deviation
    of_width = np.sqrt((mean(width**2) - mixed**2) * ratios[:, 0])
    return ratios[:, 0], np.array([np.sqrt(mean(x**2)), of_deviation, mixed, of_width])
