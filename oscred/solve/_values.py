"""A solve without derivatives: on the fast path where that applies, or else on the plain one."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from oscred._compiler import (
    fast_path_is_on,
    fast_path_is_wanted,
    fast_path_passes,
    is_plain,
    on_cpu,
    streamline,
    whole_if_plain,
)
from oscred._packing import pack
from oscred.solve._diffrax_call import real_functions, solve
from oscred.solve._loops import Regrouping, WholeLoop
from oscred.solve._problem import Outcome, Problem
from oscred.solve._settings import Settings
from oscred.solve.delays._solve import solve_delayed
from oscred.solve.steppers._choice import leaves_steps_to_oscred


def solve_values(problem: Problem, settings: Settings) -> Outcome:
    return _solve(problem, settings, fast=problem.damping is None and takes_fast_path())


def takes_fast_path() -> bool:
    return fast_path_is_on() and fast_path_passes(_trial)


def _solve(problem: Problem, settings: Settings, fast: bool) -> Outcome:
    if problem.lag is not None:
        return solve_delayed(problem, settings, diffrax.ForwardMode(), fast)
    is_own = leaves_steps_to_oscred(settings)
    if not fast:
        regroups = is_own and problem.damping is None and fast_path_is_wanted() and not on_cpu()
        loop = Regrouping() if regroups else diffrax.ForwardMode()
        return solve(problem, settings, *real_functions(problem), loop)
    t0, y0 = problem.t0, pack(problem.y0)
    field, stop = (f and streamline(f, t0, y0) for f in real_functions(problem))
    is_whole = is_own and all(is_plain(f) for f in (field, stop) if f)
    return solve(problem, settings, field, stop, WholeLoop() if is_whole else diffrax.ForwardMode())


def _trial(fast: bool) -> Array:
    """A block of runs that uses every part of the fast path."""

    def field(t: Array, z: Array) -> Array:
        h = z * jnp.exp(1j * (jnp.cos(t) + jnp.abs(z))) + 0.1 * jnp.log(2 + z)
        return h - 0.1 * z - jnp.conj(h) * z**2

    def final(z: Array) -> Array:
        zero, one = jnp.zeros(()), jnp.ones(())
        return _solve(Problem(Partial(field), z, zero, one, one), Settings(), fast).y

    starts = 0.9 * np.exp((1j - 0.05) * np.arange(64))
    return jax.jit(lambda z: whole_if_plain(jax.vmap(final), z))(starts)
