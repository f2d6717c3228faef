"""The outcome of the model check, in words."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from oscred._support._console import printable
from oscred.fitting.checks._causes import CAUSES, POINTS_TO, causes_of
from oscred.fitting.checks._free_run import COHERENCE_TOLERANCE, Miss
from oscred.fitting.checks._residuals import FEWEST_INTERVALS, Residuals, Statistic
from oscred.fitting.terms._trajectory import Trajectory, whitened
from oscred.models import Model

LEVEL = 0.05
# A second cause is named if its evidence is at least this share of the strongest.
_WORTH_NAMING = 0.5
# A mean field may wander from the model by this share of its size, as a finite population's does.
_WANDERING = 0.05
# Smaller residuals, in radians, are those of rounding and of solvers, which are no noise.
_EXACT = 1e-5
# The test of the tails must have so small an error, or it would pass Gaussian noise for Cauchy's.
_POWERFUL = 0.07
_FEWEST_OSCILLATORS = 10


@dataclasses.dataclass(frozen=True, repr=False)
class ModelCheck:
    """Whether the data look like the fitted model, step by step and over its free run.

    Attributes:
        passed: Whether the data could have shown a wrong model, and did not.
        looks_like: What they look like instead, such as "Gaussian noise". It is empty if the check
            has passed, or could not tell.
        p_value: The chance of so large a departure of the steps if the model is right; None without
            noisy phases.
        statistics: The most telling value of each test. All are near 0 if the model is right.
        message: All that in words, with what it means for a reset.
    """

    passed: bool
    looks_like: tuple[str, ...]
    p_value: float | None
    statistics: dict[str, float]
    message: str

    def to_dict(self) -> dict[str, Any]:
        """As plain Python objects, ready for JSON."""
        return dataclasses.asdict(self)

    def __repr__(self) -> str:
        return printable(self.message)


def verdict(
    model: Model,
    found: Sequence[Residuals],
    tests: Sequence[Statistic],
    runs: Sequence[Miss],
    wanderings: Sequence[float],
) -> ModelCheck:
    """From the `tests` of the residuals, the free `runs`, and the `wandering` of mean fields."""
    far = [x for x in runs if x.misses_coherence], [x for x in runs if x.misses_period]
    if tests and not (wanderings or any(far)) and (miss := max(x.miss for x in found)) < _EXACT:
        message = f"Model check passed: the phases follow the model without noise, to {miss:.0e}."
        return ModelCheck(True, (), None, {"miss": miss}, message)
    tests = sorted(tests, key=_chance)
    # Bonferroni's bound for the most telling of several tests.
    p_value = min(len(tests) * _chance(tests[0]), 1.0) if tests else None
    failed = [x for x in tests if len(tests) * _chance(x) < LEVEL]
    least = _WORTH_NAMING * max(map(_evidence, failed), default=0)
    causes = causes_of(model, failed, [x for x in failed if _evidence(x) >= least])
    values = {x.kind: x.value for x in reversed(tests)}
    sizes = []
    if failed:
        sizes.append(f"p = {p_value:.1g}" if p_value and p_value > 1e-12 else "p < 1e-12")
    if runs:
        values["coherence"] = float(np.nan_to_num([x.size for x in runs], nan=1).max())
        values["period"] = max((1 / x.turning - 1 for x in runs), key=abs)
    if far[0]:
        worst = max(far[0], key=lambda x: x.size)
        causes.add("another coherence")
        sizes.append(
            f"from {worst.span[0]:.4g} to {worst.span[1]:.4g} the free run has a coherence of "
            f"{worst.modelled:.2f}, and the data {worst.measured:.2f}"
        )
    if far[1]:
        causes.add("another period")
        sizes.append(f"the free run's period is off by {values['period']:+.0%}")
    if wanderings:
        values["miss"] = max(wanderings)
        if max(wanderings) > _WANDERING:
            causes.add("another trajectory")
            sizes.append(f"off by {max(wanderings):.0%}")

    if looks_like := tuple(cause for cause in CAUSES if cause in causes):
        message = (
            f"Model check FAILED ({'; '.join(sizes)}): the data look like "
            f"{' and '.join(looks_like)}. {' '.join(CAUSES[cause] for cause in looks_like)}"
        )
        return ModelCheck(False, looks_like, p_value, values, message)
    if doubt := _lack_of_power(found, tests, runs):
        return ModelCheck(False, (), p_value, values, f"Model check COULD NOT TELL: {doubt}.")
    if tests:
        message = (
            f"Model check passed (p = {p_value:.2g}): the steps look like the model's, and in "
            f"each quarter of the time its free run is within {_rounded_up(values['coherence'])} "
            "of the measured coherence, on average."
        )
    else:
        message = (
            "Model check passed: the model follows the mean field. But a mean field cannot tell "
            "noise from a spread of frequencies, and a predicted reset holds only for the one "
            "that the model has."
        )
    return ModelCheck(True, (), p_value, values, message)


def wandering(term: Trajectory, unit: NDArray) -> float:
    """The part of the residuals that the earlier ones predict, as a share of the data's size."""
    shares = []
    for errors, taps, size in zip(term.residuals(unit)[0], term.filters, term.sizes, strict=True):
        errors = errors[~np.isnan(errors)]
        shares.append(np.sqrt(np.mean((errors - whitened(errors, taps)) ** 2)) / size)
    return float(max(shares))


def _lack_of_power(
    found: Sequence[Residuals], tests: Sequence[Statistic], runs: Sequence[Miss]
) -> str | None:
    """Why a wrong model might have passed."""
    if not found:
        return None
    if not tests:
        return f"it needs {FEWEST_INTERVALS} steps of each oscillator or more"
    precision = np.sqrt(sum(max(x.error, 1e-12) ** -2 for x in tests if x.kind == "tails"))
    if precision < 1 / _POWERFUL or max(x.u.shape[1] for x in found) < _FEWEST_OSCILLATORS:
        return "there are too few oscillators and steps to show a wrong model"
    if (size := max(x.size for x in runs)) > COHERENCE_TOLERANCE:
        return (
            f"the free run misses the coherence by {size:.2f}, which so few oscillators may do by "
            "chance"
        )
    return None


def _rounded_up(miss: float) -> str:
    return f"{max(math.ceil(100 * miss), 1) / 100:.2f}"


def _evidence(test: Statistic) -> float:
    """By how many standard errors a statistic exceeds its allowance, if that points to a cause."""
    if POINTS_TO[test.kind][test.value > 0] is None:
        return 0.0
    return max(abs(test.value) - test.allowance, 0) / max(test.error, 1e-12)


def _chance(test: Statistic) -> float:
    """The two-sided p-value, by Student's distribution."""
    return float(2 * scipy.special.stdtr(test.dof, -_evidence(test)))
