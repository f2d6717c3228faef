"""How far errors in a model's parameters move the least reset."""

from collections.abc import Mapping, Sequence

import numpy as np
from jax.typing import ArrayLike

from oscred._compiler import on_the_host
from oscred.control._scenarios import Scenarios
from oscred.control.resets._reset_tester import ResetTester

SMALL_ERROR = 1e-4  # the bounds of each error, within which the attractors do not move


@on_the_host()
def cost_slopes(
    cases: Scenarios,
    params: Mapping[str, ArrayLike],
    cost: str,
    errors: Sequence[str],
) -> dict[str, float]:
    """∂cost/∂error for each error, at the `params` of a least reset.

    That reset lies on the boundary of a basin, with the normal n. If an error moves by δ, the
    boundary moves along the cost by −δ·n_error/n_cost. At an optimum, what the other parameters
    could make up for is of second order.
    """
    box = cases.box
    tester = ResetTester(box, cost, [cases.nominal], lambda *_: None)
    widths = np.asarray(box.high - box.low)
    with np.errstate(invalid="ignore"):
        x = np.nan_to_num(box.unit(box.flat("params", params)))
    if (reading := tester.read(x)) is None:
        raise ValueError("The effect of the errors could not be found, since a run failed.")
    normal = box.named(reading.normals[0] / np.where(widths > 0, widths, 1))
    return {name: -float(normal[name] / normal[cost]) for name in errors}
