"""AUTO, through xpplab, and jaxcont. Both are handed reduced equations and a first state."""

import functools
import math
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp

Points = list[tuple[str, float]]
_FOLDER = tempfile.TemporaryDirectory()  # AUTO works beside its file


class Reduced(NamedTuple):
    """`rates(x, p, xp)` and the lines of `ode` are the same equations. `start` is at `first`."""

    rates: Callable[..., list[Any]]
    ode: dict[str, str]
    start: tuple[float, ...]
    first: float
    last: float


def auto(problem: Reduced, step: float, intervals: int = 0) -> Callable[[], Points]:
    """With mesh `intervals`, it also follows the cycles from its Hopf points."""
    import xpplab

    lines = [f"{name}'={rate}" for name, rate in problem.ode.items()]
    start = ",".join(f"{k}={x}" for k, x in zip(problem.ode, problem.start, strict=True))
    text = "\n".join([*lines, f"par p={problem.first}", f"init {start}", "done\n"])
    low, high = sorted([problem.first, problem.last])
    steps = {"ds": math.copysign(step / 5, problem.last - problem.first), "dsmax": step}
    settings = steps | {"parmin": low, "parmax": high, "nmax": 20000, "npr": 10**5}
    settings |= {"epsl": 1e-9, "epsu": 1e-9, "epss": 1e-8, "normmax": 1e6}

    (path := Path(_FOLDER.name) / "model.ode").write_text(text)
    model = xpplab.load(path)

    def run() -> Points:
        special = model.auto.equilibria("p", **settings).special()
        points = [({"LP": "fold", "HB": "hopf"}.get(x.type, x.type), x.value) for x in special]
        if intervals and (hopf := [x for x in special if x.type == "HB"]):
            # It has no end for a homoclinic orbit, so it is stopped soon after its period soars.
            options = {"ntst": intervals, "nmax": 100, "dsmax": 1.0, "epsl": 1e-7, "epsu": 1e-7}
            for point in hopf:
                cycles = model.auto.continue_from(point, "periodic", **options | {"epss": 1e-5})
                points += [("cycle fold", x.value) for x in cycles.special() if x.type == "LP"]
                points += [("homoclinic", x.value) for x in cycles if x.period > 150][-1:]
        return points

    return run


def jaxcont(problem: Reduced, step: float) -> Callable[[], Points]:
    import jaxcont

    settings = jaxcont.ContinuationPar(ds=step / 5, ds_max=step, max_steps=400, newton_tol=1e-9)
    posed = jaxcont.bif_problem(_field(problem.rates), jnp.array(problem.start), p0=problem.first)
    options = {"p_span": (problem.first, problem.last), "settings": settings}

    def run() -> Points:
        result = jaxcont.continuation(posed, events=[jaxcont.Fold(), jaxcont.Hopf()], **options)
        return [(event.kind, float(event.p)) for event in result.events]

    return run


@functools.cache
def _field(rates: Callable[..., list[Any]]) -> Callable[..., Any]:
    """One function for each problem, so that nothing is compiled twice."""
    return lambda x, p, _: jnp.stack(rates(x, p, jnp))
