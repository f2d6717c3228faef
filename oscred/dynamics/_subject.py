"""What a result is about: its model and its initial state, for the caption of a picture."""

import contextlib
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from oscred._compiler import Staged, outline
from oscred._support._checks import plain
from oscred.models import Model

_MOST_POPULATIONS, _LARGEST_ARRAY = 4, 16


def subject_of(build: Staged, names: Sequence[str] = ()) -> dict[str, Any]:
    """For a function of these names that builds a `System` or a `Model`.

    A varied number shows as its name.
    """
    system = jax.tree.map(_shortened, outline(build, names))
    model, subject = system if isinstance(system, Model) else system.model, {}
    # A user's own `describe` may need numbers, and a caption must not fail a computation.
    with contextlib.suppress(Exception):
        subject["model"] = model.describe()
        if not model.autonomous:
            subject["period"] = None if model.period is None else plain(model.period)
        if model is system:
            return subject
        if model.populations is None:
            subject["state"] = system.initial[0].describe()
        elif model.populations <= _MOST_POPULATIONS:
            subject["state"] = [state.describe() for state in system.layout.unpack(system.initial)]
    return subject


def _shortened(leaf: NDArray) -> NDArray:
    """Keeps the first axis, which may be that of the populations."""
    is_long = leaf.size > _LARGEST_ARRAY
    return np.full(min(len(leaf), _LARGEST_ARRAY), "…", object) if is_long else leaf
