"""The ranges of the parameters, as coordinates that run from 0 to 1."""

from typing import Any

import equinox as eqx
import numpy as np
from numpy.typing import NDArray

from oscred._support._tracing import array_module
from oscred.batch._box import Bounds, Box

# A range whose ends differ by more than this factor is taken in its logarithm.
WIDEST_LINEAR = 99


class Ranges(eqx.Module):
    """`growth` is the logarithm of high/low, or 0 for a range that is taken as it is."""

    names: tuple[str, ...] = eqx.field(static=True)
    low: Any
    high: Any
    growth: Any

    @staticmethod
    def of(bounds: Bounds, function: Any) -> "Ranges":
        box = Box(bounds, (), function)
        if box.size > 2 or any(box.shapes):
            raise ValueError(
                "`bounds` must give one or two parameters, each with a pair of numbers; got "
                f"{box.size} numbers for {', '.join(box.names)}."
            )
        order = [box.names.index(name) for name in bounds]
        low, high = (np.asarray(end)[order] for end in (box.low, box.high))
        for name in np.array([*bounds])[low == high]:
            raise ValueError(f"`bounds[{str(name)!r}]` is a single value. Give it a range.")
        growth = np.log(np.divide(high, low, out=np.ones(len(low)), where=low * high > 0))
        return Ranges(tuple(bounds), low, high, growth * (abs(growth) > np.log(WIDEST_LINEAR)))

    def values(self, unit: Any) -> Any:
        xp = array_module(unit, self)
        growth = xp.where(self.growth, self.growth, 1)
        share = xp.where(self.growth, xp.expm1(growth * unit) / xp.expm1(growth), unit)
        return self.low * (1 - share) + self.high * share

    def unit(self, values: NDArray) -> NDArray:
        growth = np.where(self.growth, self.growth, 1)
        share = (values - self.low) / (self.high - self.low)
        return np.where(self.growth, np.log1p(share * np.expm1(growth)) / growth, share)

    def named(self, unit: Any) -> dict[str, Any]:
        values = self.values(unit)
        return {name: values[..., k] for k, name in enumerate(self.names)}
