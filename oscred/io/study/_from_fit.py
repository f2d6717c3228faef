"""The text of a study for a fitted model."""

import json
import math
from collections.abc import Mapping, Sequence

import numpy as np
from jax.typing import ArrayLike

from oscred.io.study._schema import FORMAT_VERSION
from oscred.models import Model
from oscred.models._pace import pace

_REST = """
# The most coherent attractor, with its mean phase at 0. So phi0 counts from the mean phase.
[state]
name = "attractor"
index = -1

# A fraction eps of the oscillators is moved to the phase phi0.
[reset]
fraction = "eps"
to = {{ name = "delta", phase = "phi0" }}

[axes]
eps = {{ from = 0, to = 1, count = 128 }}
phi0 = {{ from = 0, to = "2pi", count = 128 }}

[values]
eps = 0.3
phi0 = "pi"

[simulate]
t_final = {settling:g}

[optimize]
cost = "eps"

[stimulus]
duration = {turn:g}
real = true

[desynchronize]
t_final = {turn:g}
"""


def study_text(
    model: Model, name: str, values: Mapping[str, ArrayLike], remarks: Sequence[str]
) -> str:
    """`name` and `values` make the `model`. The remarks head the file as comments."""
    lines = ["# " + _harmless(line) for remark in remarks for line in remark.splitlines()]
    lines += [f"format_version = {FORMAT_VERSION}", "", "[model]", f'name = "{name}"']
    lines += [f"{_key(k)} = {json.dumps(np.asarray(x).tolist())}" for k, x in values.items()]
    rates = pace(model)
    times = {"turn": 2 * math.pi / rates.phases, "settling": 12 / rates.coupling}
    return "\n".join([*lines, _REST.format(**{k: float(f"{x:.2g}") for k, x in times.items()})])


def _key(name: str) -> str:
    return name if name.isascii() else f'"{name}"'


def _harmless(line: str) -> str:
    return "".join(character if character.isprintable() else " " for character in line)
