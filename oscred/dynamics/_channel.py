"""Where an input u(t) enters a model."""

from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from oscred.dynamics._system import System
from oscred.models import Model
from oscred.models._additions import Populations, Term, channel_of, population_indices


class Channel(NamedTuple):
    """`sites` is the number of populations with a waveform of their own, or 1."""

    name: str
    populations: tuple[int, ...] | None
    sites: int = 1

    @staticmethod
    def of(model: Model, name: str | None, populations: Populations) -> "Channel":
        """From the user's `channel` and `populations`."""
        return Channel(channel_of(model, name), population_indices(model, populations))

    def takes_complex(self, real: bool | None) -> bool:
        """Whether a waveform is to be complex, by the user's `real`."""
        if real is not None and not real and self.name != "h":
            raise ValueError(
                f"Only h can be complex, so `real` cannot be False for the {self.name}."
            )
        return self.name == "h" and not real

    def for_all(self, values: Any, count: int | None) -> Any:
        """From a last axis for the sites to one for all `count` populations."""
        if self.sites == 1 or self.populations is None or count is None:
            return values
        is_site = np.isin(np.arange(count), self.populations)
        return values[..., is_site.cumsum() - 1] * is_site.reshape(*[1] * (values.ndim - 1), -1)

    def into(self, model: Model, stimulus: Term) -> Model:
        return model.with_stimulus(**{self.name: stimulus}, populations=self.populations)

    def driving(self, system: System, stimulus: Term) -> System:
        """In the same coordinates."""
        return eqx.tree_at(lambda x: x.model, system, self.into(system.model, stimulus))
