"""The likelihood of a measured mean field: Gaussian errors around one run of the model.

With the size of the errors fitted too, each channel of n values gives −log L = (n/2)·log <e²>.
Fisher's scoring is then the method of Gauss and Newton.
"""

import copy
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from oscred._compiler import compiled
from oscred._support._math import cis, modulus
from oscred._support._types import EitherArray
from oscred.distributions import WrappedCauchy
from oscred.dynamics._system import State
from oscred.fitting.terms._candidates import AtUnit, Candidates, derivatives
from oscred.fitting.terms._term import Evaluation, Term
from oscred.models import Model, Neurons
from oscred.signals._mean_field import MeanField
from oscred.solve._run import Run
from oscred.solve._settings import Settings
from oscred.solve._simulate import simulate

_BLOCKS = 24
_HORIZONS = 1 / 16, 1 / 4  # a fit to the early times has no false minima a turn apart
_FEWEST_TIMES = 24
_LEAST_ERROR = 1e-6  # as a share of a quantity's size; the solver's own is far below
_MOST_LAGS = 12
_MARGIN = 1e-3


class Trajectory(Term):
    """Unless the family has a state, its own unknowns are |Z_1| and arg Z_1 at the start.

    Each real series that was measured is a channel, with errors of an unknown size. A finite
    population wanders, so its errors are correlated; `reweighted` fits an autoregression to them.

    Attributes:
        channels: The quantity and the population of each. Z_1 has two, along and across itself.
        data: A row for each channel.
    """

    least_dof = 30

    def __init__(self, family: Candidates, field: MeanField) -> None:
        self.family, self.field, count = family, field, family.template.populations or 1
        for name, values in field.quantities.items():
            if name in ("rate", "voltage") and not isinstance(family.template, Neurons):
                raise ValueError(f"A {name} was measured, so `model` must be one of neurons.")
            if values[0].size != count:
                raise ValueError(
                    f"`{name}` has {values[0].size} population(s), and `model` has {count}. Put "
                    "NaN in the column of one that was not measured."
                )
        self.own_wraps = np.tile([False, True], 0 if family.has_state else count)
        self._frames: Any = 1.0
        self._call = _followed.given((family.build, family.settings, tuple(field.quantities)))
        data = self._real(np.column_stack([*field.quantities.values()]).astype(complex))
        self._is_measured = np.count_nonzero(~np.isnan(data), axis=1) > 0
        channels = [(name, p) for name in field.quantities for p in range(count)]
        channels += [channel for channel in channels if channel[0] == "z1"]
        self.channels = [x for x, kept in zip(channels, self._is_measured, strict=True) if kept]
        self._count, self.filters = len(field.ts), [np.ones(1)] * len(self.channels)
        self.sizes = np.array([_size(field.quantities[name], p, name) for name, p in self.channels])

    def __call__(self, units: NDArray) -> Evaluation:
        return Evaluation(*map(np.array, zip(*map(self._evaluate, units), strict=True)))

    def sketches(self) -> list[Self]:
        sketches = [copy.copy(self) for _ in _HORIZONS]
        for sketch, share in zip(sketches, _HORIZONS, strict=True):
            sketch._count = min(max(int(share * self._count), _FEWEST_TIMES), self._count)
        return sketches

    def own_starts(self, units: NDArray) -> NDArray:
        """Z_1 at the start, as far as the first measurement shows it."""
        first = {name: np.ravel(x[0]) for name, x in self.field.quantities.items()}
        z = units[:, 0::2] * np.exp(2j * np.pi * units[:, 1::2])
        if not z.size:
            return units
        # For neurons, (1 − Z_1)/(1 + Z_1) is π·rate − i·voltage.
        w = (1 - z) / (1 + z)
        w = np.pi * abs(first.get("rate", w.real / np.pi)) - 1j * first.get("voltage", -w.imag)
        seen = first.get("z1", (1 - w) / (1 + w))
        seen = np.broadcast_to(np.where(np.isnan(seen), z, seen), z.shape)
        radii = np.where(np.isnan(radii := first.get("coherence", abs(seen))), abs(seen), radii)
        pairs = np.clip(radii, _MARGIN, 1 - _MARGIN), np.angle(seen) / (2 * np.pi) % 1
        return np.stack(pairs, axis=-1).reshape(units.shape)

    def reweighted(self, unit: NDArray) -> Self:
        """With what the residuals at this point show about the errors of measurement."""
        other, values = copy.copy(self), self.followed(unit)[0]
        other._frames = np.exp(-1j * np.angle(values[:, self._is_complex]))
        errors = (x[~np.isnan(x)] for x in other.residuals(unit)[0])
        other.filters = [*map(_whitening, errors, _LEAST_ERROR * self.sizes)]
        return other

    def followed(self, unit: NDArray) -> tuple[NDArray, NDArray]:
        """With a column for each quantity and population, and a further axis for derivatives."""
        ts = np.minimum(self.field.ts, self.field.ts[self._count - 1])
        values, jacobian = self._call(unit[: self.family.size], unit[self.family.size :], ts)
        return np.asarray(values), np.asarray(jacobian)

    def residuals(self, unit: NDArray) -> tuple[NDArray, NDArray]:
        """The model less the data, with axes (channel, time), and its derivatives."""
        values, jacobian = self.followed(unit)
        data = np.column_stack([*self.field.quantities.values()])
        if len(free := np.flatnonzero(self._names == "potential")) and np.isfinite(jacobian).all():
            values, jacobian, rows = values.copy(), jacobian.copy(), slice(self._count)
            values[rows, free], jacobian[rows, free] = with_gain(
                np.real(values[rows, free]),
                np.real(data[rows, free]),
                np.real(jacobian[rows, free]),
            )
        errors = np.where(np.isnan(values), np.inf, values - data)
        with np.errstate(invalid="ignore"):
            errors, jacobian = (
                self._real(x)[self._is_measured, : self._count] for x in (errors, jacobian)
            )
        return (np.full_like(errors, np.inf) if np.isnan(values).any() else errors), jacobian

    def run(self, unit: NDArray) -> Run[Any]:
        model, given = self.family.at(unit[: self.family.size])
        return simulate(model, _state(model, given, unit[self.family.size :]), self.field.ts)

    @property
    def data(self) -> MeanField:
        return self.field

    @property
    def description(self) -> str:
        return f"{' and '.join(self.field.quantities)} at {len(self.field.ts):,} times"

    @property
    def _names(self) -> NDArray:
        """The quantity of each column."""
        return np.repeat([*self.field.quantities], self.family.template.populations or 1)

    @property
    def _is_complex(self) -> NDArray:
        return self._names == "z1"

    def _real(self, columns: NDArray) -> NDArray:
        """From axes (time, column, …) to (channel, time, …)."""
        rows = np.array(np.swapaxes(columns, 0, 1), complex)
        rows[self._is_complex] = (rows[self._is_complex].T * self._frames).T
        rows = np.where(np.isnan(rows), complex(np.nan, np.nan), rows)
        return np.concatenate([np.real(rows), np.imag(rows[self._is_complex])])

    def _evaluate(self, unit: NDArray) -> tuple[float, NDArray, NDArray]:
        errors, jacobian = self.residuals(unit)
        loss, products = 0.0, np.zeros((_BLOCKS, len(unit) + 1, len(unit) + 1))
        if np.isinf(errors).any() or not np.isfinite(jacobian).all():
            return np.inf, products[:, 0, 1:], products[:, 1:, 1:]
        for error, columns, taps, size in zip(
            errors, jacobian, self.filters, self.sizes, strict=True
        ):
            if not len(times := np.flatnonzero(~np.isnan(error))):
                continue
            rows = whitened(np.column_stack([error, columns])[times], taps)
            variance = np.mean(rows[:, 0] ** 2) + (_LEAST_ERROR * size) ** 2
            loss += len(times) / 2 * np.log(variance)
            ends = np.searchsorted(times, np.linspace(0, len(error), _BLOCKS + 1)[1:-1])
            # One product of (error, Jacobian) holds both the gradient and the information.
            products += np.array([x.T @ x for x in np.split(rows, ends)]) / variance
        return loss, products[:, 0, 1:], products[:, 1:, 1:]


def with_gain(
    values: NDArray, data: NDArray, jacobian: NDArray | None = None
) -> tuple[NDArray, NDArray]:
    """Each column with the gain and the offset that fit the data best, and its derivatives.

    What the gain and the offset can take up of those is projected out: Kaufman (1975).
    """
    fitted, derivatives = (
        np.array(values),
        np.zeros((*values.shape, 0) if jacobian is None else jacobian.shape),
    )
    for k, (own, measured) in enumerate(zip(values.T, data.T, strict=True)):
        if (is_there := ~np.isnan(measured)).any() and np.isfinite(own).all():
            design = np.column_stack([own / (abs(own).max() + 1e-300), np.ones(len(own))])
            inverse = np.linalg.pinv(design[is_there])
            fitted[:, k] = design @ (weights := inverse @ measured[is_there])
            if jacobian is not None:
                scaled = jacobian[:, k] * (weights[0] / (abs(own).max() + 1e-300))
                derivatives[:, k] = scaled - design @ (inverse @ scaled[is_there])
    return fitted, derivatives


def whitened(rows: NDArray, taps: NDArray) -> NDArray:
    """The rows after an autoregressive filter, whose first tap is 1."""
    result = rows.copy()
    for lag, tap in enumerate(taps[1:], start=1):
        result[lag:] += tap * rows[:-lag]
    return result


def _whitening(errors: NDArray, least: float) -> NDArray:
    """The taps of the autoregression that Schwarz's criterion prefers."""
    count, most = len(errors), min(_MOST_LAGS, len(errors) // 10)
    past = np.lib.stride_tricks.sliding_window_view(np.pad(errors, (most, 0)), most + 1)[:, -2::-1]
    fits = [
        np.append(1, -np.linalg.lstsq(past[:, :lags], errors)[0]) for lags in range(1, most + 1)
    ]

    def criterion(taps: NDArray) -> float:
        variance = np.mean(whitened(errors, taps) ** 2) + least**2
        return count * np.log(variance) + len(taps) * np.log(count)

    return min([np.ones(1), *fits], key=criterion)


def _size(values: NDArray, population: int, name: str) -> float:
    column = values.reshape(len(values), -1)[:, population]
    column = column - np.nanmean(column) if name == "potential" else column
    return float(np.sqrt(np.nanmean(abs(column) ** 2))) or 1.0


def _state(model: Model, given: State | None, own: EitherArray) -> State:
    if given is not None:
        return given
    states = tuple(WrappedCauchy(r * cis(2 * np.pi * turn)) for r, turn in own.reshape(-1, 2))
    return states if model.populations else states[0]


@compiled
def _followed(
    shared: tuple[AtUnit, Settings, tuple[str, ...]], unit: Array, own: Array, ts: Array
) -> tuple[Array, Array]:
    build, settings, names = shared

    def quantities(unknowns: Array) -> Array:
        model, given = build(unknowns[: len(unit)])
        options: Any = {"adjoint": settings.adjoint, "max_steps": settings.max_steps}
        run = simulate(model, _state(model, given, unknowns[len(unit) :]), ts, **options)
        z1 = run.moment(1)
        known = {"z1": z1, "coherence": modulus(z1), "signal": z1.real} | run.outputs
        known["potential"] = known.get("voltage", z1.real)
        return jnp.column_stack([known[name] for name in names]).astype(complex)

    return derivatives(quantities, jnp.append(unit, own))
