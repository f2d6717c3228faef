"""What makes a solve fast on a CPU. Results never depend on any of it."""

from collections.abc import Callable
from typing import Any

import diffrax
import equinox as eqx
import jax
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from oscred._staging import Staged, stage
from oscred.solve._real import in_real_arithmetic
from oscred.solve._schedule import schedule

# XLA refuses to compile a loop whole if it holds a scatter, a sort, an FFT and the like.
_PLAIN_OPERATIONS = {
    *("add", "add_any", "sub", "neg", "mul", "div", "rem", "abs", "sign", "max", "min", "clamp"),
    *("integer_pow", "square", "sqrt", "rsqrt", "pow", "exp", "expm1", "log1p", "tanh"),
    *("logistic", "floor", "ceil", "round", "eq", "ne", "lt", "le", "gt", "ge", "is_finite"),
    *("and", "or", "not", "select_n", "shift_left", "shift_right_arithmetic", "stop_gradient"),
    *("convert_element_type", "bitcast_convert_type", "xla_metadata_value"),
    *("broadcast_in_dim", "reshape", "squeeze", "slice", "transpose", "rev", "pad", "iota"),
    *("concatenate", "stack", "unstack", "reduce_sum", "reduce_max", "reduce_min", "reduce_or"),
    "reduce_and",
}
# Beyond this, one operation takes longer than XLA needs to dispatch it.
_LARGEST_PLAIN_ARRAY = 16


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def compiler_options() -> dict[str, Any]:
    return {"xla_cpu_prefer_vector_width": 512} if on_cpu() else {}


def block_size(numbers_per_point: int) -> int:
    """How many points advance together: a cache's worth on a CPU, a device's worth elsewhere."""
    most, budget = (64, 2**13) if on_cpu() else (2**15, 2**24)
    return min(most, 2 ** (max(budget // numbers_per_point, 1).bit_length() - 1))


def streamline(function: Callable[[Array, Any], Any], t: Array, y: Any) -> Staged:
    """`function` of real (t, y) in its fastest form, which must not be differentiated."""
    staged = stage(function, t, y)
    return schedule(stage(lambda *args: in_real_arithmetic(staged, *args), t, y), t, y)


def is_plain(function: Staged) -> bool:
    """Whether a loop around `function` can be compiled whole, and gains from it."""
    jaxpr = function.program.jaxpr
    operations = all(
        eqn.primitive.name in _PLAIN_OPERATIONS or eqn.params.get("name") == "fusion_barrier"
        for eqn in jaxpr.eqns
    )
    variables: list[Any] = [*jaxpr.invars, *(var for eqn in jaxpr.eqns for var in eqn.outvars)]
    return operations and all(var.aval.size <= _LARGEST_PLAIN_ARRAY for var in variables)


class WholeLoop(diffrax.AbstractAdjoint):
    """Compiles diffrax's loop as one function; XLA otherwise dispatches each operation in it."""

    def loop(
        self, *, throw: Any, passed_solver_state: Any, passed_controller_state: Any, **kwargs: Any
    ) -> Any:
        return self._loop(inner_while_loop=None, outer_while_loop=_whole_while_loop, **kwargs)


def _whole_while_loop(cond: Any, body: Any, initial: Any, *, max_steps: int, buffers: Any) -> Any:
    numbers, rest = eqx.partition(initial, eqx.is_array_like)

    def loop(numbers: Any) -> Any:
        start = eqx.combine(numbers, rest)
        return lax.while_loop(
            lambda state: cond(state) & (state.num_steps < max_steps), body, start
        )

    def as_call(function: Any, **attributes: str) -> Any:
        return lambda *args: set_xla_metadata(
            jax.jit(function)(*args), inlineable="false", **attributes
        )

    # XLA aborts the process if a call that is compiled whole has an unused parameter. The inner
    # call uses every one, and the barrier keeps XLA from replacing any by a constant.
    inner = as_call(lambda staged, numbers: staged(numbers))
    outer = as_call(inner, xla_cpu_small_call="true")
    return outer(*lax.optimization_barrier((stage(loop, numbers), numbers)))
