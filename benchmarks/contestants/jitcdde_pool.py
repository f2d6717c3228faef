"""jitcdde, in one process for each core, compiled once with the scan's axes as parameters."""

import contextlib
import functools
import multiprocessing
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

import jitcdde
import numpy as np
import symengine

from benchmarks import with_memory as work
from benchmarks.report import CORES


@functools.cache
def _integrator() -> Any:
    tau, coupling = symengine.symbols("tau coupling")
    x, y = jitcdde.y(0), jitcdde.y(1)
    u, v = (coupling / 2 * jitcdde.y(k, jitcdde.t - tau) for k in range(2))
    re, im = -work.DELAYED["gamma"] - u * x - v * y, work.DELAYED["omega"] - u * y + v * x
    rates = [u + re * x - im * y, v + re * y + im * x]
    integrator = jitcdde.jitcdde(rates, control_pars=[tau, coupling], max_delay=2.0, verbose=False)
    # Elsewhere, setuptools would take this project for the one to build.
    with tempfile.TemporaryDirectory() as empty, contextlib.chdir(empty):
        integrator.compile_C(simplify=False, do_cse=True)
    return integrator


def _final(tolerance: float, point: tuple[float, float]) -> complex:
    warnings.simplefilter("ignore")
    integrator = _integrator()
    integrator.purge_past()
    integrator.constant_past([work.START, 0.0])
    integrator.set_integration_parameters(
        atol=tolerance, rtol=tolerance, first_step=0.01, min_step=1e-14
    )
    integrator.set_parameters(*point)
    integrator.adjust_diff(1e-8)
    return complex(*integrator.integrate(work.T_DELAYED))


def solver(size: int) -> Callable[[float], np.ndarray]:
    points = list(zip(*work.columns(work.delay_axes(size)), strict=True))
    pool = multiprocessing.get_context("spawn").Pool(CORES)
    return lambda tolerance: np.array(pool.map(functools.partial(_final, tolerance), points))
