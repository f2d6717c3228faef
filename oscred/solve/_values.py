"""A solve without derivatives: as a kernel where that is possible, or else on the plain path."""

import diffrax

from oscred._compiler import fast_path_is_on, in_kernel
from oscred.solve._diffrax_call import real_functions, solve
from oscred.solve._loops import BareLoop
from oscred.solve._problem import Outcome, Problem
from oscred.solve._settings import Settings
from oscred.solve.delays._solve import solve_delayed
from oscred.solve.steppers._choice import leaves_steps_to_oscred


def solve_values(problem: Problem, settings: Settings) -> Outcome:
    def outcome() -> Outcome:
        if problem.lag is not None:
            return solve_delayed(problem, settings, diffrax.ForwardMode())
        is_bare = fast_path_is_on() and leaves_steps_to_oscred(settings)
        loop = BareLoop() if is_bare else diffrax.ForwardMode()
        return solve(problem, settings, *real_functions(problem), loop)

    if not fast_path_is_on():
        return outcome().plain_because("the fast path is turned off")
    return in_kernel("the solver", outcome)
