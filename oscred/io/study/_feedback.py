"""The linear feedback that a study can name."""

import dataclasses
from typing import Any

from jax import Array
from jax.typing import ArrayLike

from oscred import models
from oscred.models._additions import Populations


@dataclasses.dataclass
class Feedback:
    """gain·Z_1 in h, gain·Re Z_1 in ω, or gain·rate in the current, each `delay` earlier."""

    gain: ArrayLike
    delay: ArrayLike | None = None

    def added_to(
        self, model: models.Model, channel: str, populations: Populations, index: int
    ) -> models.Model:
        gain, delay = (f"feedback_{name}{index + 1 if index else ''}" for name in ("gain", "delay"))

        def term(t: Array, z: Any, p: dict[str, Array]) -> Array:
            z = z if self.delay is None else z.delayed(delay)
            if channel == "current":
                return p[gain] * z.rate
            return p[gain] * (z[1] if channel == "h" else z[1].real)

        params = {gain: self.gain} | ({} if self.delay is None else {delay: self.delay})
        return model.with_feedback(**{channel: term}, params=params, populations=populations)
