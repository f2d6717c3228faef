"""The outcome of the model check, in words."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from oscred._support._console import printable
from oscred.fitting.checks._residuals import FEWEST_INTERVALS, Residuals, Statistic
from oscred.fitting.terms._trajectory import Trajectory, whitened

LEVEL = 0.05
# A second cause is named if its evidence is at least this share of the strongest.
_WORTH_NAMING = 0.5
# A mean field may wander from the model by this share of its size, as a finite population's does.
_WANDERING = 0.05
# Smaller residuals, in radians, are those of rounding and of solvers, which are no noise.
_EXACT = 1e-5

_CAUSES = {
    "a spread of frequencies": (
        "The same oscillators run ahead throughout. A reset cannot make them forget that, so they "
        "regroup in ways that this model does not predict. Test a reset with "
        "Ensemble(frequency_share=...) before you rely on it."
    ),
    "Gaussian noise": (
        "Large jumps are rarer than Cauchy noise has them, so gamma is no property of these "
        "oscillators. Such noise erases narrow clusters sooner, and moves the boundaries of "
        "basins: the least reset may differ. Test it with Hierarchy(noise=GaussianNoise(...))."
    ),
    "noise with other tails": (
        "Their jumps are lopsided, or more varied than Cauchy noise. The size of a reset that "
        "works is then only a rough guide."
    ),
    "unequal noise": (
        "Some oscillators are noisier than others throughout. Fit them as separate `populations`; "
        "a reset that was found for the mean noise may leave the quiet ones together."
    ),
    "smoothed phases": (
        "Successive steps are alike, as after a filter or with coloured noise. That biases gamma "
        "and the coupling, and any reset with them. Pass a longer `interval`."
    ),
    "errors of measurement": (
        "Successive steps undo each other. That inflates gamma and the coupling, and any reset "
        "errs with them. Pass a longer `interval`."
    ),
    "coupling through the second harmonic": (
        "No model of oscred has it. It can hold clusters together that a predicted reset counts "
        "on to dissolve, so do not rely on one."
    ),
    "forces that the model lacks": (
        "The oscillators drift away from its prediction. Free more parameters, such as a phase lag "
        "or a forcing, or widen the bounds. Until then its attractors, and resets, may be wrong."
    ),
    "conditions that change": (
        "The model errs in the same way for many intervals on end. Name the `changes`, and fit the "
        "parameters that differ as `separate`; a reset for their average may suit no part."
    ),
    "another trajectory": (
        "The model misses the mean field by more than its errors of measurement. It is wrong, or "
        "the population is small enough to wander, and a reset may not act as predicted."
    ),
}
# By the kind of statistic: what a negative and a positive value point to.
_POINTS_TO = {
    "lasting": (None, "a spread of frequencies"),
    "tails": ("Gaussian noise", "noise with other tails"),
    "skew": ("noise with other tails",) * 2,
    "unequal": (None, "unequal noise"),
    "successive": ("errors of measurement", "smoothed phases"),
    "second harmonic": ("coupling through the second harmonic",) * 2,
    "drift": ("forces that the model lacks",) * 2,
    "changing": (None, "conditions that change"),
}
_MIMICKED_BY_SPREAD = {
    "smoothed phases", "unequal noise", "noise with other tails", "conditions that change",
}  # fmt: skip


@dataclasses.dataclass(frozen=True, repr=False)
class ModelCheck:
    """Whether the data look like the fitted model, with Cauchy noise and first-harmonic coupling.

    Attributes:
        passed: Whether they could be checked, and nothing speaks against the model.
        looks_like: What they look like instead, such as "Gaussian noise".
        p_value: The chance of so large a departure if the model is right; None without noisy
            phases.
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
    found: Sequence[Residuals], tests: Sequence[Statistic], misses: Sequence[float]
) -> ModelCheck:
    """`tests` are those of the residuals, and `misses` those of `wandering` for any mean fields."""
    if tests and not misses and (miss := max(x.miss for x in found)) < _EXACT:
        message = f"Model check passed: the phases follow the model without noise, to {miss:.0e}."
        return ModelCheck(True, (), None, {"miss": miss}, message)
    tests = sorted(tests, key=_chance)
    # Bonferroni's bound for the most telling of several tests.
    p_value = min(len(tests) * _chance(tests[0]), 1.0) if tests else None
    failed = [x for x in tests if len(tests) * _chance(x) < LEVEL]
    least = _WORTH_NAMING * max(map(_evidence, failed), default=0)
    causes = {_POINTS_TO[x.kind][x.value > 0] for x in failed if _evidence(x) >= least}
    if any(x.kind == "lasting" for x in failed):
        causes = causes - _MIMICKED_BY_SPREAD | {"a spread of frequencies"}
    values = {x.kind: x.value for x in reversed(tests)}
    if misses:
        values["miss"] = max(misses)
        if max(misses) > _WANDERING:
            causes.add("another trajectory")
    looks_like = tuple(cause for cause in _CAUSES if cause in causes)

    if looks_like:
        size = f"p = {p_value:.1g}" if p_value and p_value > 1e-12 else "p < 1e-12"
        size = size if failed else f"off by {max(misses):.0%}"
        message = f"Model check FAILED ({size}): the data look like {' and '.join(looks_like)}. "
        message += " ".join(_CAUSES[cause] for cause in looks_like)
    elif tests:
        message = (
            f"Model check passed (p = {p_value:.2g}): the data look like Cauchy noise and "
            "first-harmonic coupling."
        )
    elif misses:
        message = (
            "Model check passed: the model follows the mean field. But a mean field cannot tell "
            "noise from a spread of frequencies, and a predicted reset holds only for noise."
        )
    else:
        message = f"Model check NOT POSSIBLE: it needs {FEWEST_INTERVALS} intervals or more."
    return ModelCheck(
        bool(tests or misses) and not looks_like, looks_like, p_value, values, message
    )


def wandering(term: Trajectory, unit: NDArray) -> float:
    """The part of the residuals that the earlier ones predict, as a share of the data's size."""
    shares = []
    for errors, taps, size in zip(term.residuals(unit)[0], term.filters, term.sizes, strict=True):
        errors = errors[~np.isnan(errors)]
        shares.append(np.sqrt(np.mean((errors - whitened(errors, taps)) ** 2)) / size)
    return float(max(shares))


def _evidence(test: Statistic) -> float:
    """By how many standard errors a statistic exceeds its allowance, if that points to a cause."""
    if _POINTS_TO[test.kind][test.value > 0] is None:
        return 0.0
    return max(abs(test.value) - test.allowance, 0) / max(test.error, 1e-12)


def _chance(test: Statistic) -> float:
    """The two-sided p-value, by Student's distribution."""
    return float(2 * scipy.special.stdtr(test.dof, -_evidence(test)))
