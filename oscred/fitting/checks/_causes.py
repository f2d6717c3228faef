"""What a failed test says about the data, and what that means for a reset."""

from collections.abc import Sequence

from oscred.fitting.checks._residuals import Statistic
from oscred.models import Model

CAUSES = {
    "another coherence": (
        "Run from the measured start, the model does not do what the population did, and would not "
        "predict a reset either."
    ),
    "another period": "The timing of a reset would go wrong. Free the frequency, or its bounds.",
    "a spread of frequencies": (
        "The same oscillators run ahead throughout. A reset cannot make them forget that, so they "
        "regroup in ways that this model does not predict. Fit one `with_spread`."
    ),
    "Gaussian noise": (
        "Large jumps are rarer than Cauchy noise has them, so gamma is no property of these "
        "oscillators. Such noise erases narrow clusters sooner, and moves the boundaries of "
        "basins: the least reset may differ. Fit a model `with_diffusion`."
    ),
    "noise with other tails": (
        "Their jumps are lopsided, or more or less varied than the model's. The size of a reset "
        "that works is then only a rough guide."
    ),
    "unequal noise": (
        "Some oscillators are noisier than others throughout. Fit them as separate `populations`; "
        "a reset that was found for the mean noise may leave the quiet ones together."
    ),
    "smoothed phases": (
        "Successive steps are alike, as after a filter or with coloured noise. That biases the "
        "noise and the coupling, and any reset with them. Pass a longer `interval`."
    ),
    "errors of measurement": (
        "Successive steps undo each other. That inflates the noise and the coupling, and any reset "
        "errs with them. Pass a longer `interval`."
    ),
    "frequencies that wander": (
        "An oscillator stays fast or slow for some cycles, but not for good. That biases the noise "
        "and the coupling, and any reset with them. Pass a longer `interval`."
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
POINTS_TO = {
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


def causes_of(model: Model, failed: Sequence[Statistic], clear: Sequence[Statistic]) -> set[str]:
    """Those of the `clear` failures. What the model has already is no cause."""
    causes = {cause for x in clear if (cause := POINTS_TO[x.kind][x.value > 0])}
    if any(x.kind == "lasting" for x in failed):
        causes = causes - _MIMICKED_BY_SPREAD | {"a spread of frequencies"}
    instead = {}
    if model._spread is not None:
        instead = dict.fromkeys(
            ["a spread of frequencies", "smoothed phases"], "frequencies that wander"
        )
    if model._diffusion is not None:
        instead["Gaussian noise"] = "noise with other tails"
    return {instead.get(cause, cause) for cause in causes}
