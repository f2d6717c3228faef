"""Where the two infinite series of a state are cut: that of its past, and that of its moments.

An analysis starts from a guess, asks how large the errors of its result are, and repeats with the
`finer` truncation for as long as there is one. It need not know which of the series there are.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy

from oscred.attractors._chart import Chart, TruncationErrors
from oscred.dynamics._method import Method
from oscred.dynamics._system import require_method
from oscred.dynamics._usual_method import least_damping
from oscred.dynamics.descriptions._kernels import Kernels
from oscred.dynamics.descriptions._moments import ScaledMoments
from oscred.dynamics.memory._delay_line import DelayLine
from oscred.models import Model

_MOST_REFINED_TERMS = 64  # of the past. Its equations grow stiff like the square of their number.


class Truncation(NamedTuple):
    """The description that holds the attractors, and the series for any delayed past."""

    method: Method
    line: DelayLine | None

    @staticmethod
    def for_models(
        models: Sequence[Model], method: Method | None = None, delay_terms: int | None = None
    ) -> "Truncation":
        """One that is likely to serve all these models, with the noise of the user's `method`."""
        descriptions = [attractor_description(model, method) for model in models]
        if descriptions[0] is None:
            raise ValueError(
                f"The attractors of {type(method).__name__} cannot be searched for, since it has "
                "noise of its own. That is possible for a plain Hierarchy or an Ensemble."
            )
        longest = max(filter(None, descriptions), key=lambda each: getattr(each, "order", 1))
        return Truncation(longest, DelayLine.longest([*models], delay_terms))

    @staticmethod
    def like(chart: Chart | None, model: Model, method: Method | None) -> "Truncation":
        """That in which an attractor was found, for this model and the user's `method`."""
        description = attractor_description(model, method) or method or Kernels()
        if isinstance(description, ScaledMoments) and chart and chart.order > 1:
            description = dataclasses.replace(description, order=chart.order)
        return Truncation(description, (chart and chart.line) or DelayLine.of(model))

    def finer(self, errors: TruncationErrors, tolerated: TruncationErrors) -> "Truncation | None":
        """With twice the terms in each series that misses the tolerance; None if none can grow."""
        method, line = self
        if line and errors.past > tolerated.past and line.terms < _MOST_REFINED_TERMS:
            line = line.finer()
        if isinstance(method, ScaledMoments) and errors.moments > tolerated.moments:
            method = method.finer()
        return None if method is self.method and line is self.line else Truncation(method, line)

    def with_more_moments(self) -> "Truncation | None":
        return self.finer(TruncationErrors(moments=np.inf), TruncationErrors())

    def missed_of_mode(self, frequency: float) -> float:
        """The last term in the series of a past like exp(iωt). They fall only beyond its angle."""
        if self.line is None:
            return 0.0
        terms, angle = self.line.terms, frequency * float(self.line.span) / 2
        return abs(math.sqrt(2 * terms) * scipy.special.spherical_jn(terms - 1, min(angle, terms)))

    def in_words(self, model: Model) -> str:
        """For a message about the size of a state."""
        parts = [f"{model._class_count} classes of its spread"] if model._class_count > 1 else []
        if isinstance(self.method, ScaledMoments):
            parts.append(f"{self.method.order} moments for each population")
        if self.line:
            parts.append(f"{self.line.terms} terms for the past of each delayed signal")
        return f", with {' and '.join(parts)}" if parts else ""


def attractor_description(model: Model, method: Method | None) -> Method | None:
    """The coordinates that hold the attractors of runs by the user's `method`; None if none do.

    With Cauchy noise alone that is one wrapped Cauchy for each population, whatever the method.
    """
    if method is None:
        return ScaledMoments.for_noise(model, None) or Kernels()
    own = require_method(method, model)._for_attractors(model)
    return Kernels() if own is None and method.is_cauchy and model._diffusion is None else own


def has_noise(model: Model, description: Method) -> bool:
    """Without any, in some population, nothing draws its state to the attractors' coordinates."""
    noise = description.noise if isinstance(description, ScaledMoments) else None
    strengths = [least_damping(model), model._diffusion, noise and noise.strength]
    return any(x is not None and np.asarray(x) > 0 for x in strengths)


def worst(errors: Sequence[TruncationErrors]) -> TruncationErrors:
    return TruncationErrors(*np.max([TruncationErrors(), *errors], axis=0).tolist())
