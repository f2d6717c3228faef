"""What was measured of a population as a whole."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from oscred._support._checks import Check, as_count, as_number, enforce
from oscred._support._console import counted
from oscred.signals._arrays import as_times
from oscred.signals._recording import Recording
from oscred.signals._summary import Summary, joined


class MeanField:
    """One or more quantities of the whole population over time, for `fit` to follow.

    Each has an entry for each time, and a last axis if there are several populations. NaN stands
    for what was not measured.

    Args:
        ts: Increasing times, in the model's unit.
        z1: The complex order parameter.
        coherence: |Z_1|.
        signal: Re Z_1, the mean of cos φ.
        rate: The firing rate of neurons, in spikes for each neuron and unit of time.
        voltage: Their mean voltage.
        potential: A field potential in any unit, with a gain and an offset that are fitted too. It
            follows Re Z_1, or the mean voltage of neurons.
        time_unit: A word for summaries and pictures, such as "ms".
    """

    def __init__(
        self,
        ts: ArrayLike,
        *,
        z1: ArrayLike | None = None,
        coherence: ArrayLike | None = None,
        signal: ArrayLike | None = None,
        rate: ArrayLike | None = None,
        voltage: ArrayLike | None = None,
        potential: ArrayLike | None = None,
        time_unit: str | None = None,
    ) -> None:
        self.ts, self.time_unit = as_times("ts", ts), time_unit
        as_count("len(ts)", len(self.ts), least=8, most=1_000_000)
        given = {"z1": z1, "coherence": coherence, "signal": signal, "rate": rate}
        given |= {"voltage": voltage, "potential": potential}
        self.quantities = {k: self._column(k, x) for k, x in given.items() if x is not None}
        if not self.quantities:
            raise ValueError(f"Give what was measured: one or more of {', '.join(given)}.")

    def summary(self) -> Summary:
        """The period and the amplitude of the rhythm in each quantity, if it has one."""
        columns = [x for each in self.quantities.values() for x in each.reshape(len(each), -1).T]
        signals = (
            Recording(self.ts, np.real(x)[:, None], time_unit=self.time_unit) for x in columns
        )
        return joined([signal.phases(ends=True).summary() for signal in signals])

    def _column(self, name: str, values: Any) -> NDArray:
        values = as_number(name, values)
        if values.ndim not in (1, 2) or len(values) != len(self.ts):
            raise ValueError(
                f"`{name}` must have an entry for each of the {len(self.ts)} times, got shape "
                f"{values.shape}."
            )
        if (values.dtype.kind == "c") != (name == "z1"):
            kind = "complex; for a real one use `coherence` or `signal`" if name == "z1" else "real"
            raise TypeError(f"`{name}` must be {kind}.")
        enforce(Check(name, ~np.isinf(values), "finite, or NaN where it is missing", values))
        if name in ("z1", "coherence", "signal") and np.mean(np.abs(values) > 1.5) > 0.1:
            other = ", or pass it as a `potential`" if name == "signal" else ""
            raise ValueError(
                f"`{name}` cannot exceed 1 but by noise. Divide it by its full scale{other}."
            )
        if np.count_nonzero(~np.isnan(values)) < 8:
            raise ValueError(f"`{name}` must have at least 8 values that are not NaN.")
        return values.astype(np.result_type(values, float))

    def __repr__(self) -> str:
        times = f"{counted(len(self.ts), 'time')} from {self.ts[0]:g} to {self.ts[-1]:g}"
        return f"MeanField({', '.join(self.quantities)} at {times})"
