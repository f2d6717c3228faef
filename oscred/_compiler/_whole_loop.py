"""Have XLA compile a loop as one function. On a CPU it otherwise dispatches each operation."""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax

from oscred._compiler._jaxprs import operations
from oscred._compiler._schedule import as_call
from oscred._compiler._staging import Staged, stage

_WHOLE = "xla_cpu_small_call"
# XLA refuses to compile a loop whole if it holds a scatter, a sort, an FFT and the like.
_PLAIN_OPERATIONS = {
    *("add", "add_any", "sub", "neg", "mul", "div", "rem", "abs", "sign", "max", "min", "clamp"),
    *("integer_pow", "square", "sqrt", "rsqrt", "pow", "exp", "expm1", "log1p", "tanh"),
    *("logistic", "floor", "ceil", "round", "eq", "ne", "lt", "le", "gt", "ge", "is_finite"),
    *("and", "or", "not", "select_n", "shift_left", "shift_right_arithmetic", "stop_gradient"),
    *("convert_element_type", "bitcast_convert_type", "xla_metadata_value"),
    *("broadcast_in_dim", "reshape", "squeeze", "slice", "transpose", "rev", "pad", "iota"),
    *("concatenate", "stack", "unstack", "reduce_sum", "reduce_max", "reduce_min", "reduce_or"),
    *("reduce_and", "dynamic_slice"),
}
# These are allowed too, but would not be vectorised in a vector field.
_SLOW_OPERATIONS = {
    *("while", "scan", "cond", "jit", "custom_jvp_call", "custom_vjp_call", "custom_vmap_call"),
    *("complex", "real", "imag", "conj", "sin", "cos", "log", "atan2", "nextafter", "copy"),
    *(
        "dynamic_update_slice",
        "optimization_barrier",
        "unvmap_any",
        "device_put",
        "gather",
        "argmin",
        "argmax",
    ),
}
# Beyond this, one operation takes longer than XLA needs to dispatch it.
_LARGEST_PLAIN_ARRAY = 16
# From this size on, XLA hands a reduction to a library that such a loop cannot call.
_LARGE_REDUCTION = 4096


def is_plain(function: Staged) -> bool:
    """Whether a loop around `function` can be compiled whole, and gains from it."""
    jaxpr = function.program.jaxpr
    is_known = all(
        eqn.primitive.name in _PLAIN_OPERATIONS or eqn.params.get("name") == "fusion_barrier"
        for eqn in jaxpr.eqns
    )
    variables: list[Any] = [
        *function.arguments,
        *(var for eqn in jaxpr.eqns for var in eqn.outvars),
    ]
    return is_known and all(var.aval.size <= _LARGEST_PLAIN_ARRAY for var in variables)


def whole_if_plain(function: Callable[[Any], Any], numbers: Any) -> Any:
    """`function(numbers)` for a block, compiled whole if a loop in it is and the rest can be.

    The few hundred small operations around a loop take longer to dispatch than to compute.
    """
    staged = stage(function, numbers)
    eqns = list(operations(staged.program.jaxpr))
    is_known = all(eqn.primitive.name in _PLAIN_OPERATIONS | _SLOW_OPERATIONS for eqn in eqns)
    hints = (eqn.params for eqn in eqns if eqn.primitive.name == "xla_metadata_value")
    if is_known and any(_WHOLE in str(hint) for hint in hints):
        return compiled_whole(lambda args: args[0](args[1]), (staged, numbers))
    return staged(numbers)


def compiled_whole(loop: Callable[[Any], Any], numbers: Any) -> Any:
    """`loop(numbers)`, compiled whole if XLA can do that at the size that `vmap` gives it."""
    staged = stage(loop, numbers)
    if any(map(_is_refused, operations(staged.program.jaxpr))):
        return staged(numbers)

    @jax.custom_batching.custom_vmap
    def whole(staged: Staged, numbers: Any) -> Any:
        # XLA aborts the process if a call that is compiled whole has an unused parameter. The inner
        # call uses every one, and the barrier keeps XLA from replacing any by a constant.
        outer = jax.jit(lambda *args: as_call(jax.jit(lambda f, x: f(x))(*args)))
        results = outer(*lax.optimization_barrier((staged, numbers)))
        return as_call(results, **{_WHOLE: "true"})

    @whole.def_vmap
    def whole_batch(size: int, batched: list[Any], *args: Any) -> Any:
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
        each = jax.vmap(lambda f, x: f(x), axes, axis_size=size)
        results = compiled_whole(lambda args: each(*args), args)
        return results, jax.tree.map(lambda _: True, results)

    return whole(staged, numbers)


def has_only_dispatched_loops(lowered_text: str) -> bool:
    """Whether a program has loops and none is compiled whole, as with a large state."""
    return "stablehlo.while" in lowered_text and _WHOLE not in lowered_text


def _is_refused(eqn: Any) -> bool:
    """What `vmap` may make of a plain operation: a scatter, or a large reduction."""
    if eqn.primitive.name == "scatter":
        return True
    is_reduction = eqn.primitive.name.startswith(("reduce", "arg", "dot"))
    return is_reduction and any(atom.aval.size >= _LARGE_REDUCTION for atom in eqn.invars)
