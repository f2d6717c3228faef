"""Bounds for the parameters of Kuramoto's model and its kin, from the phases themselves."""

from collections.abc import Sequence

import numpy as np

from oscred.signals._arrays import evenly
from oscred.signals._mean_field import MeanField
from oscred.signals._phase_series import PhaseSeries

_SAMPLED_OSCILLATORS = 512
_LEAST_SCATTER = 1e-3  # as a share of the inverse of the recording's length


def usual_bounds(data: Sequence[PhaseSeries | MeanField]) -> dict[str, tuple[float, float]]:
    """They are generous, since a fit reports an estimate that reaches one."""
    if not (series := [x for x in data if isinstance(x, PhaseSeries)]):
        turning = [2 * np.pi / part.period for x in data for part in x.summary().parts]
        low, high = min(turning), max(turning)
        return {"coupling": (0, high / 2), "gamma": (0, high / 4), "omega": (0.9 * low, 1.1 * high)}
    turning, scatter, coupling, reach = np.transpose([_rates(x) for s in series for x in s.parts])
    reach = min(max(coupling.max(), abs(turning).max() / 4), reach.min())
    return {
        "coupling": (0.0, float(coupling.max())),
        "alpha": (-np.pi, np.pi),
        "nonlinearity": (-8.0, 8.0),
        "gamma": (0.0, float(8 * scatter.max())),
        "sigma": (0.0, float(max(8 * scatter.max(), coupling.max() / 2))),
        "diffusion": (0.0, float(max(8 * scatter.max(), coupling.max() / 8))),
        "omega": (float(turning.min() - reach), float(turning.max() + reach)),
    }


def _rates(part: PhaseSeries) -> tuple[float, float, float, float]:
    """The mean frequency, the scatter about it, the most coupling, and how far ω can be told."""
    if len(part.ts) < 2:
        raise ValueError("Each part between the `changes` needs the phases at two times or more.")
    columns = evenly(np.arange(len(part.names)), min(len(part.names), _SAMPLED_OSCILLATORS))
    points, steps = np.exp(1j * part.phases[:, columns]), np.diff(part.ts)
    step = float(np.quantile(steps, 0.5, method="lower"))
    turns = (points[1:] * points[:-1].conj())[steps < 1.5 * step]
    turning = float(np.angle(np.nansum(turns))) / step

    memory = max((smoothing.memory for smoothing in part._smoothings), default=step)
    lag = int(np.clip(round(memory / step), 1, len(steps)))
    spans = (part.ts[lag:] - part.ts[:-lag])[:, None]
    # The median of a Cauchy increment's size is γ times its span.
    strays = np.angle(points[lag:] * points[:-lag].conj() * np.exp(-1j * turning * spans))
    scatter = np.ma.median(np.ma.masked_invalid(abs(strays) / spans))
    scatter = max(float(np.ma.filled(scatter, 0)), _LEAST_SCATTER / np.ptp(part.ts))
    # A steady coherence R takes the coupling 2γ/(1 − R²).
    coherence = min(float(np.nanmedian(part.coherence)), 0.99)
    return turning, scatter, scatter * max(24, 8 / (1 - coherence**2)), 0.9 * np.pi / step
