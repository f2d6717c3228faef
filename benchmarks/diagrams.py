"""`bifurcations` on the classic models, beside AUTO and jaxcont."""

import functools
import importlib.util
import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

import oscred
from benchmarks.contestants import continuers
from benchmarks.contestants.continuers import Points, Reduced
from benchmarks.report import best_times, figure, log, table, timed
from oscred import distributions as dist
from oscred import models

_PI, _LAG = math.pi, math.pi / 2 - 0.1
_STEPS = 0.2, 0.05, 0.01, 0.002  # with 0.5, AUTO never returns from the neurons
_INTERVALS = 20, 40
_ALLOWED = {"fold": 1e-7, "hopf": 1e-7, "cycle fold": 1e-4, "homoclinic": 1e-4}


class _Case(NamedTuple):
    model: oscred.Model
    name: str
    reduced: Reduced
    steady: Points
    cycles: Points
    state: Any  # the same as the start of `reduced`


def _forced(x: Any, force: Any, xp: Any) -> list[Any]:
    z = x[0] + 1j * x[1]
    rate = (5 * z + force) / 2 - (1 + 3.5j) * z - (5 * z.conj() + force) / 2 * z**2
    return [rate.real, rate.imag]


def _chimera(x: Any, a: Any, xp: Any) -> list[Any]:
    (r, psi), mu, nu = x, (1 + a) / 2, (1 - a) / 2
    pull = mu * r * math.sin(_LAG) - nu * xp.sin(psi - _LAG)
    return [
        (1 - r**2) / 2 * (mu * r * math.cos(_LAG) + nu * xp.cos(psi - _LAG)),
        (1 + r**2) / (2 * r) * pull - mu * math.sin(_LAG) - nu * r * xp.sin(psi + _LAG),
    ]


def _neurons(delta: float, current: Any, r: Any, v: Any) -> list[Any]:
    return [delta / _PI + 2 * r * v, v**2 + current - (_PI * r) ** 2]


def _depressing(x: Any, eta: Any, xp: Any) -> list[Any]:
    r, v, a, b = x
    cells = _neurons(2, eta + 15 * 2**0.5 * r * (1 - a), r, v)
    return [*cells, b / 10, 0.05 * r - (2 * b + a) / 10]


_CASES = {
    "neurons": _Case(
        models.QIF(),
        "eta",
        Reduced(
            lambda x, eta, xp: _neurons(1, eta + 15 * x[0], *x),
            {"r": "1/pi+2*r*v", "v": "v^2+p+15*r-pi^2*r^2"},
            (0.0595, -2.67),
            -8.0,
            0.0,
        ),
        [("fold", -5.7435271617), ("fold", -3.1361340862)],
        [],
        models.QIF().state(rate=0.0595, voltage=-2.67),
    ),
    "forced Kuramoto": _Case(
        models.ForcedKuramoto(detuning=-3.5),
        "force",
        Reduced(
            _forced,
            {
                "x": "p/2*(1-x^2+y^2)+1.5*x+3.5*y-2.5*x*(x^2+y^2)",
                "y": "-p*x*y+1.5*y-3.5*x-2.5*y*(x^2+y^2)",
            },
            (0.0, 0.0),
            0.0,
            6.0,
        ),
        [("hopf", 3.3547407820), ("fold", 3.3744047366), ("fold", 3.3749346738)],
        [],
        dist.Uniform(),
    ),
    "chimera": _Case(
        models.TwoPopulations(),
        "a",
        Reduced(
            _chimera,
            {
                "r": f"(1-r^2)/4*((1+p)*r*cos({_LAG})+(1-p)*cos(s-{_LAG}))",
                "s": f"(1+r^2)/(4*r)*((1+p)*r*sin({_LAG})-(1-p)*sin(s-{_LAG}))"
                f"-(1+p)/2*sin({_LAG})-(1-p)/2*r*sin(s+{_LAG})",
            },
            (0.336, -0.145),
            0.5,
            0.1,
        ),
        [("fold", 0.1783409026), ("hopf", 0.2777754846)],
        [("homoclinic", 0.3536965438)],
        (dist.Delta(0.0), dist.WrappedCauchy(0.336 * np.exp(0.145j))),
    ),
    "bursting": _Case(
        models.DepressingQIF(),
        "eta",
        Reduced(
            _depressing,
            {
                "r": "2/pi+2*r*v",
                "v": "v^2+p+15*sqrt(2)*r*(1-a)-pi^2*r^2",
                "a": "b/10",
                "b": "0.05*r-(2*b+a)/10",
            },
            (0.16, -1.99, 0.08, 0.0),
            -7.0,
            -4.0,
        ),
        [
            *[("fold", -5.905689445), ("fold", -5.624580863)],
            *[("hopf", -5.658628643), ("hopf", -5.018598072)],
        ],
        [("cycle fold", -4.519164)],
        oscred.with_auxiliary(
            models.DepressingQIF().state(rate=0.16, voltage=-1.99), A=0.08, B=0.0
        ),
    ),
}


def _ours(case: _Case, cycles: bool, searches: bool) -> Points:
    options = {} if searches else {"start": (case.reduced.first, case.state)}
    bounds = {case.name: tuple(sorted([case.reduced.first, case.reduced.last]))}
    diagram = oscred.bifurcations(case.model, bounds, cycles=cycles, progress=False, **options)
    return [(point.kind, point.params[case.name]) for point in diagram.points]


def _errors(found: Points, known: Points) -> list[float]:
    return [min((abs(x - p) for k, x in found if k == kind), default=np.inf) for kind, p in known]


def _hits(found: Points, known: Points) -> int:
    pairs = zip(_errors(found, known), known, strict=True)
    return sum(error < _ALLOWED[kind] for error, (kind, _) in pairs)


def _best(makers: Iterable[Callable[[], Callable[[], Points]]], known: Points) -> tuple[int, float]:
    """The most points that are found, and the warm seconds of the first setting that finds them."""
    best = 0, np.inf
    for make in makers:
        if (hits := _hits(make()(), known)) > best[0]:
            best = hits, min(timed(make())[1] for _ in range(3))
        if hits == len(known):
            break
    return best


def _row(name: str, case: _Case, cycles: bool) -> list[Any]:
    log(name := name + " with cycles" * cycles)
    known = case.steady + case.cycles * cycles
    searching, from_state = (functools.partial(_ours, case, cycles, x) for x in (True, False))
    found, first = timed(searching)
    (hits, warm), (own_hits, alone) = (
        _best([lambda f=f: f], known) for f in (searching, from_state)
    )
    row = [name, f"{min(hits, own_hits)} of {len(known)}", f"{max(_errors(found, known)):.0e}"]
    row += [figure(first), figure(1e3 * warm), figure(1e3 * alone)]
    meshes = _INTERVALS if cycles else [0]
    peers = {
        "xpplab": [(continuers.auto, step, mesh) for step in _STEPS for mesh in meshes],
        "jaxcont": [] if cycles else [(continuers.jaxcont, step) for step in _STEPS[:3]],
    }
    for module, settings in peers.items():
        if not settings or not importlib.util.find_spec(module):
            row += ["missing" if settings else "", "", ""]
            continue
        makers = (functools.partial(make, case.reduced, *rest) for make, *rest in settings)
        hits, seconds = _best(makers, known)
        row += [hits, figure(1e3 * seconds), figure(alone / seconds)]
    log(str(row))
    return row


def searches() -> dict[str, Callable[[], Points]]:
    """The cases with the search for all branches, which earlier revisions can run too."""
    return {
        f"a diagram: {name}{' with cycles' * cycles}": functools.partial(_ours, case, cycles, True)
        for cycles in (False, True)
        for name, case in [*_CASES.items()][cycles:]
    }


def _rhythms() -> str:
    gamma, periods = models.ExcitatoryInhibitory(tau=0.1), (1.8, 2.4)

    def driven(period: Any, amplitude: Any = 0.5) -> oscred.Model:
        return gamma.with_stimulus(current=models.Sinusoid(amplitude, period), populations=0)

    calls = {
        "one slice of the tongue": lambda: oscred.bifurcations(driven, {"period": periods}),
        "the tongue": lambda: oscred.bifurcations(driven, {"period": periods, "amplitude": (0, 1)}),
        "the response curve": lambda: oscred.infinitesimal_response(gamma, populations=0),
        "entraining at the period 2": lambda: oscred.entraining_stimulus(gamma, 2.0, populations=0),
        "a shift by 0.5": lambda: oscred.shifting_stimulus(gamma, 0.5, 4.0, populations=0),
    }
    firsts, warm = [timed(call)[1] for call in calls.values()], best_times([*calls.values()], 2)
    rows = zip(
        calls, *(map(figure, x) for x in (firsts, warm, np.divide(warm, warm[0]))), strict=True
    )
    return table(["Gamma rhythm", "First, s", "Warm, s", "÷ the slice"], rows)


def run() -> str:
    rows = [_row(name, case, False) for name, case in _CASES.items()]
    rows += [_row(name, case, True) for name, case in [*_CASES.items()][1:]]
    header = ["Case", "Points", "Worst error", "First, s", "Search, ms", "From a state, ms"]
    peers = [x for name in ("AUTO", "jaxcont") for x in (f"{name}: points", "ms", "ours ÷ it")]
    return f"{table(header + peers, rows)}\n\n{_rhythms()}"
