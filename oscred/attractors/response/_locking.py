"""Locking to a weak periodic stimulus, by averaging.

The phase obeys θ' = Ω + Re[Z(θ)*·u(t)]. If it makes about n cycles in m periods of a stimulus with
the frequency ω, the slow difference ψ = θ − (n/m)·ωt obeys

    ψ' = Ω − (n/m)·ω + Γ(ψ),    Γ(ψ) = <Re[Z(nωt/m + ψ)*·u(t)]>.

So it locks where (n/m)·ω − Ω lies between the least and the greatest Γ. Only the harmonics jm of Z
and jn of u take part.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from oscred._support._checks import as_count
from oscred.attractors.orbits._cycles import LONGEST_LOCKING
from oscred.models._regime import nodes_between
from oscred.models.stimuli._stimulus import Stimulus

Ratio = tuple[int, int]  # cycles of the rhythm, and the periods of the stimulus in which they fall

USUAL_RATIOS = "1:1", "1:2", "2:1"
_LEAST_PHASES = 2**14  # at which Γ is sampled, which puts its extremes within 1e-7


def as_ratio(name: str, ratio: Sequence[int] | str) -> Ratio:
    """From (1, 2) or "1:2"."""
    if isinstance(ratio, str):
        parts = [int(x) if x.strip().isdecimal() else None for x in ratio.split(":")]
    else:
        parts = np.atleast_1d(ratio).tolist()
    if len(parts) != 2 or None in parts:
        raise ValueError(
            f'`{name}` takes the cycles of the rhythm and the periods of the forcing, as "1:2" or '
            f"(1, 2); got {ratio!r}."
        )
    cycles, periods = (as_count(name, x, most=LONGEST_LOCKING) for x in parts)
    common = math.gcd(cycles, periods)
    return cycles // common, periods // common


def harmonics_of(curve: NDArray) -> tuple[NDArray, NDArray]:
    """k and Z_k in Z(θ) = Σ Z_k·exp(ikθ), from Z at equal steps."""
    return np.fft.fftfreq(len(curve), 1 / len(curve)).astype(int), np.fft.fft(curve, norm="forward")


def averaged_drift(curve: NDArray, sense: float, stimulus: Stimulus, ratio: Ratio) -> NDArray:
    """Γ at equal steps of ψ. `sense` is the sign of Ω."""
    (cycles, periods), (orders, terms) = ratio, harmonics_of(curve)
    is_resonant = (orders % periods == 0) & (abs(terms) > 1e-12 * abs(terms).max())
    j = orders[is_resonant] // periods
    inputs = _harmonics_of_stimulus(stimulus, sense * cycles * j)
    series = np.zeros(max(_LEAST_PHASES, 16 * len(curve)), complex)
    series[j] = terms[is_resonant].conj() * inputs
    return np.fft.fft(series).real


def _harmonics_of_stimulus(stimulus: Stimulus, orders: NDArray) -> NDArray:
    """Over a period after it has begun, by Gauss's quadrature between its edges."""
    period, edges = float(np.asarray(stimulus.period)), np.asarray(stimulus.edges, float)
    pieces = np.linspace(0, period, max(64, 2 * int(abs(orders).max(initial=0))) + 1)
    times, weights = nodes_between(np.union1d(pieces, edges % period))
    values = np.asarray(stimulus(times + period * math.ceil(edges.max(initial=0) / period)))
    if values.ndim > 1:
        raise ValueError(
            "`stimulus` must be the same for all populations. Name those that get it in "
            "`infinitesimal_response`."
        )
    weighted, angles = weights * values / period, 2 * np.pi * times / period
    return np.array([weighted @ np.exp(-1j * order * angles) for order in orders])
