"""Where a model changes faster along its parameter than the steps of a branch would notice.

A step sees only its two ends. So the rates at a few fixed states are sampled finely along the whole
range, and each cell is halved until a polynomial fits them.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from oscred.attractors.field._seeds import with_any_auxiliary
from oscred.continuation.family._family import FieldFamily

_FIRST_CELLS = 16  # each is about as long as the longest step
_SAMPLES, _SAMPLES_IF_LARGE, _LARGE = 4096, 1024, 100  # over the range, by the size of a state
_FEWEST_SAMPLES = 16  # in a cell
_DEGREE, _MISFIT = 5, 1e-4
_NARROWEST = 2e-6  # halving ends here at a kink or a jump
_MOST_CELLS = 512
_TIMES = 0.137, 0.462, 0.829  # one for each state, as shares of any forcing's period


class Resolution(NamedTuple):
    """The cells that are narrower than a step, in unit coordinates.

    Attributes:
        unresolved: The middles of the cells that were too many to be halved any further.
    """

    starts: NDArray = np.zeros(0)
    widths: NDArray = np.zeros(0)
    unresolved: NDArray = np.zeros(0)

    @staticmethod
    def along(family: FieldFamily) -> "Resolution":
        width = 1 / _FIRST_CELLS
        starts = width * np.arange(_FIRST_CELLS)
        cells, is_rough = [], _is_rough(family, starts, width)
        while is_rough.any() and len(cells) + 2 * is_rough.sum() <= _MOST_CELLS:
            width /= 2
            starts = np.concatenate([starts[is_rough], starts[is_rough] + width])
            is_rough = _is_rough(family, starts, width) & (width > _NARROWEST)
            cells += [(start, width) for start in starts[~is_rough]]
        firsts, widths = np.reshape(sorted(cells), (-1, 2)).T
        return Resolution(firsts, widths, np.sort(starts[is_rough]) + width / 2)

    def longest_step(self, unit: NDArray) -> float:
        """From here, in the parameter: no cell may be passed whole."""
        value = unit[0]
        distances = np.maximum(self.starts - value, value - self.starts - self.widths).clip(0)
        return float((distances + self.widths).min(initial=np.inf))

    def details(self, most: int) -> NDArray:
        """Values within the cells that are no wider than their neighbours. The ends have none."""
        widths = np.pad(self.widths, 1, constant_values=np.inf)
        is_finest = (self.widths <= np.minimum(widths[:-2], widths[2:])) & (
            self.widths > _NARROWEST
        )
        is_inner = abs(self.starts + self.widths / 2 - 0.5) < 0.5 - 2 * self.widths
        values = (self.starts + 0.4871 * self.widths)[is_finest & is_inner]
        return values[:: len(values) // most + 1]


def _is_rough(family: FieldFamily, starts: NDArray, width: float) -> NDArray:
    """For each cell. Rates that are not finite, as at the end of a range, count as rough."""
    samples = _SAMPLES if family.size <= _LARGE else _SAMPLES_IF_LARGE
    shares = np.linspace(0, 1, max(round(samples * width), _FEWEST_SAMPLES) + 1)
    units = np.add.outer(starts, width * shares).reshape(-1, 1)
    basis = np.linalg.qr(legendre.legvander(2 * shares - 1, _DEGREE)).Q
    space, generator = family.space, np.random.default_rng(0)
    states = with_any_auxiliary(space, generator, space.random_states(generator, len(_TIMES)))
    is_rough = np.zeros(len(starts), bool)
    for x, t in zip(states, _TIMES, strict=True):
        rates = family.rates(np.tile(x, (len(units), 1)), units, t * family.is_forced)
        rates = rates.reshape(len(starts), len(shares), -1)
        misfit = abs(rates - basis @ (basis.T @ rates)).max(axis=1)
        is_rough |= ~(misfit <= _MISFIT * (family.rate + np.ptp(rates, axis=1))).all(axis=1)
    return is_rough
