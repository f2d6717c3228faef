"""The past as a Legendre series, whose coefficients obey linear equations.

A model with delays then has finitely many variables, which is what attractors and spectra need:

    u(t − θ·span) = Σ c_n √(2n + 1) P_n(2θ − 1),    c' = (A·c + B·u)/span.

The sum of all |c_n|² is the mean of |u|² over the span. This is a Padé approximation of the delay,
in the form of Voelker, Kajić and Eliasmith, Legendre Memory Units (NeurIPS 2019).
"""

import functools
import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre
from numpy.typing import NDArray

from oscred._support._tracing import is_traced
from oscred.models import Model
from oscred.models._pace import pace
from oscred.models._scales import scales
from oscred.models._slots import Values, unit_of

MOST_TERMS = 128
_FEWEST_TERMS, _TERMS_IF_TRACED = 16, 32
# In radians of the phases' motion. A shorter line would only make the equations stiff.
_SHORTEST = 0.5
_FASTEST_AUXILIARY = 10  # times the phases' rate; anything faster only follows them


class DelayLine(eqx.Module):
    """Each signal has `terms` coefficients, on a first axis. All delays are read from them."""

    span: Array
    terms: int = eqx.field(static=True)

    @staticmethod
    def of(model: Model) -> "DelayLine | None":
        """One that is likely to resolve the model's motion, if the model has delays."""
        if not model._delays:
            return None
        rate = pace(model).phases
        lengths = [model._longest_delay, _SHORTEST / rate]
        if is_traced(lengths):
            return DelayLine(lax.stop_gradient(jnp.stack(lengths).max()), _TERMS_IF_TRACED)
        fastest = max([rate, *map(float, scales(model).rates.values())])
        angle = max(lengths) * min(fastest, _FASTEST_AUXILIARY * rate)
        # The series of e^{iωt} falls off quickly beyond half its angle.
        terms = max(_FEWEST_TERMS, 2 ** int(np.ceil(np.log2(0.6 * angle + 8))))
        return DelayLine(
            jax.device_put(np.asarray(max(lengths), model.gamma.dtype)), min(terms, MOST_TERMS)
        )

    @staticmethod
    def longest(models: list[Model], terms: int | None = None) -> "DelayLine | None":
        """One that serves all these models."""
        if not (lines := [*filter(None, map(DelayLine.of, models))]):
            return None
        span = max((line.span for line in lines), key=float)
        return DelayLine(span, terms or max(line.terms for line in lines))

    def finer(self) -> "DelayLine":
        return DelayLine(self.span, 2 * self.terms)

    def rates(self, series: Array, signal: Array) -> Array:
        matrix, column = _equations(self.terms)
        pushed = _combined(jnp.asarray(column[:, None], float), signal[None])
        return (_combined(jnp.asarray(matrix, float), series) + pushed) / self.span

    def with_rates(self, rates: Array) -> Array:
        """The series that has these `rates` where the signal is 0."""
        inverse = np.linalg.inv(_equations(self.terms)[0])
        return self.span * _combined(jnp.asarray(inverse, float), rates)

    def delayed(self, series: Array, signal: Array, delay: Array) -> Array:
        """Corrected by the present `signal`, so that a delay of 0 is exact."""
        share = delay / self.span
        if share.ndim:
            at_zero = _combined(jnp.asarray(_equations(self.terms)[1], float), series)
            with jax.numpy_rank_promotion("allow"):
                return _legendre_sum(series, 2 * share - 1) + (1 - share) * (signal - at_zero)
        weights = self._basis(share) - (1 - share) * jnp.asarray(_equations(self.terms)[1], float)
        return _combined(weights, series) + (1 - share) * signal

    def ago(self, series: Array, lag: Array) -> Array:
        """The signal so long ago."""
        return _combined(self._basis(lag / self.span), series)

    def fitted(self, ago: Callable[[Array], Values], sizes: Values) -> Values:
        """The series of the signals that a function gives for each lag, each in its own unit."""
        shares, projection = _quadrature(self.terms)
        samples = jax.vmap(ago)(self.span * jnp.asarray(shares, float))
        weights = jnp.asarray(projection, float)
        return {name: _combined(weights, x) / unit_of(name, sizes) for name, x in samples.items()}

    def _basis(self, share: Array) -> Array:
        """√(2n + 1)·P_n(2·share − 1) for each n, by Bonnet's recurrence."""

        def following(pair: tuple[Array, Array], n: Array) -> tuple[tuple[Array, Array], Array]:
            before, last = pair
            return (last, ((2 * n + 1) * (2 * share - 1) * last - n * before) / (n + 1)), last

        n = jnp.arange(self.terms, dtype=float)
        start = jnp.zeros_like(share), jnp.ones_like(share)
        return jnp.sqrt(2 * n + 1) * lax.scan(following, start, n)[1]


def _legendre_sum(series: Array, x: Array) -> Array:
    """Σ c_n √(2n + 1) P_n(x), by Clenshaw's recurrence, which never holds the basis for all x."""
    if jnp.iscomplexobj(series):
        return lax.complex(_legendre_sum(series.real, x), _legendre_sum(series.imag, x))
    last = before = jnp.zeros_like(x)
    for n in reversed(range(len(series))):
        term = math.sqrt(2 * n + 1) * series[n]
        last, before = term + (2 * n + 1) / (n + 1) * x * last - (n + 1) / (n + 2) * before, last
    return last


def _combined(weights: Array, rows: Array) -> Array:
    if jnp.iscomplexobj(rows):
        return lax.complex(_combined(weights, rows.real), _combined(weights, rows.imag))
    return jnp.tensordot(weights, rows, 1, precision="highest")


@functools.cache
def _equations(terms: int) -> tuple[NDArray, NDArray]:
    """c' = (matrix·c + column·u)/span. The column is also the basis at a lag of 0."""
    i, j = np.indices((terms, terms))
    norms = np.sqrt(2 * np.arange(terms) + 1)
    signs = np.where(i < j, -1.0, (-1.0) ** (i - j + 1))
    return np.outer(norms, norms) * signs, norms * (-1.0) ** np.arange(terms)


@functools.cache
def _quadrature(terms: int) -> tuple[NDArray, NDArray]:
    """Gauss's nodes as shares of the span, and the matrix from samples there to coefficients."""
    nodes, weights = legendre.leggauss(2 * terms)
    basis = legendre.legvander(nodes, terms - 1) * np.sqrt(2 * np.arange(terms) + 1)
    return (nodes + 1) / 2, basis.T * weights / 2
