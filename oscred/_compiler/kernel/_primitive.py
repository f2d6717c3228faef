"""A function of one point as an operation of JAX, which becomes a kernel where it is lowered.

`vmap` only notes which operands differ between points. Whatever a kernel cannot hold is lowered as
`vmap` of the function, and derivatives are taken of that too.
"""

import functools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax._src.core import unmapped_aval
from jax._src.export import _export
from jax.extend.core import Jaxpr
from jax.interpreters import mlir
from jaxtyping import PyTree

from oscred._compiler._fast_path import fast_path, fast_path_is_on, jax_is_tested, local_devices
from oscred._compiler._jaxprs import evaluate
from oscred._compiler._paths import Path, record
from oscred._compiler._primitives import new_primitive
from oscred._compiler._staging import is_debugging, stage
from oscred._compiler.kernel import _cpu, _cuda, _trial
from oscred._compiler.kernel._graph import UnsupportedError
from oscred._compiler.kernel._translation import translate
from oscred._support._warnings import warn

_Result = TypeVar("_Result")
_in_trial = jax.make_user_context(default_value=False)
_faults: dict[str, str | None] = {}  # by platform, once it has been tried


def in_kernel(part: str, function: Callable[..., _Result], *args: PyTree) -> _Result:
    """`function(*args)`, as a kernel if it can be. `part` names it for `record_paths`.

    One within another becomes a part of it. If the outer one is refused, the inner one is tried.
    """
    if not fast_path_is_on():
        return function(*args)
    if is_debugging():
        record([Path(part, False, "JAX is set to debug each operation")])
        return function(*args)
    staged = stage(function, *args)
    jaxpr, operands = staged.program.jaxpr, [*staged.constants, *jax.tree.leaves(args)]
    if jaxpr.effects:
        record([Path(part, False, "it has side effects, such as printing")])
        return staged(*args)
    results = _kernel.bind(*operands, jaxpr=jaxpr, batched=(False,) * len(operands), part=part)
    return staged.program.result.unflatten(results)


def each_point(function: Callable[..., _Result]) -> Callable[..., _Result]:
    """`jax.vmap`, with all that is done at a point in one kernel."""
    return jax.vmap(lambda *args: in_kernel("each point", function, *args))


def _points(operands: Sequence[Any], batched: Sequence[bool]) -> int | None:
    return next((x.shape[0] for x, differs in zip(operands, batched, strict=True) if differs), None)


def _shapes(*avals: Any, jaxpr: Jaxpr, batched: Sequence[bool], part: str) -> list[Any]:
    points, results = _points(avals, batched), [atom.aval for atom in jaxpr.outvars]
    return results if points is None else [unmapped_aval(points, 0, aval) for aval in results]


def _plain(*operands: Array, jaxpr: Jaxpr, batched: Sequence[bool], part: str) -> list[Array]:
    function = functools.partial(evaluate, jaxpr)
    if any(batched):
        function = jax.vmap(function, tuple(0 if differs else None for differs in batched))
    return function(*operands)


def _batch(
    operands: Sequence[Array],
    axes: Sequence[int | None],
    size: int,
    *,
    batched: Sequence[bool],
    **params: Any,
) -> list[Array]:
    """A batch of batches becomes one long batch."""
    outer = [axis is not None for axis in axes]
    differs = tuple(a or b for a, b in zip(outer, batched, strict=True))
    if not any(batched):
        return _kernel.bind(*operands, batched=differs, **params)
    inner = next(x.shape[a] for x, a, b in zip(operands, outer, batched, strict=True) if b)

    def flat(x: Array, has_outer: bool, has_inner: bool) -> Array:
        if not (has_outer or has_inner):
            return x
        x = x if has_outer else lax.expand_dims(x, [0])
        x = x if has_inner else lax.expand_dims(x, [1])
        return jnp.broadcast_to(x, (size, inner, *x.shape[2:])).reshape(size * inner, *x.shape[2:])

    results = _kernel.bind(*map(flat, operands, outer, batched), batched=differs, **params)
    return [x.reshape(size, inner, *x.shape[1:]) for x in results]


def _lower(platform: str, context: mlir.LoweringRuleContext, *operands: Any, **params: Any) -> Any:
    definition = functools.partial(_plain, **params)
    try:
        definition, reason = _as_kernel(platform, context, params["jaxpr"], params["batched"])
        record([Path(params["part"], True, reason)])
    except UnsupportedError as refusal:
        record([Path(params["part"], False, str(refusal))])
    except (AssertionError, AttributeError, LookupError, TypeError, ValueError) as error:
        if _in_trial.value:
            raise
        # Such as from an operation that a new JAX has changed. The answer need not fail with it.
        path = Path(params["part"], False, f"its translation raised {error!r}")
        record([path])
        warn(f"The plain path is used, which is as accurate but slower. For {path}.")
    return mlir.lower_fun(definition)(context, *operands)


def _as_kernel(
    platform: str, context: mlir.LoweringRuleContext, jaxpr: Jaxpr, batched: Sequence[bool]
) -> tuple[Callable[..., list[Array]], str]:
    """A function of the operands that calls the kernel, and how that shares out the points."""
    avals, points = [*context.avals_in, *context.avals_out], _points(context.avals_in, batched)
    if platform not in ("cpu", "cuda"):
        raise UnsupportedError("there are kernels only for CPUs and for CUDA")
    if platform == "cpu" and context.module_context.lowering_parameters.for_export:
        raise UnsupportedError("an exported program cannot hold machine code for a CPU")
    if not all(isinstance(n, int) for aval in avals for n in aval.shape):
        raise UnsupportedError("its shapes are symbolic")
    if points == 0 or not context.avals_out:
        raise UnsupportedError("it computes nothing")
    if not _in_trial.value:
        if platform not in _faults:
            _faults[platform] = _fault(platform)
        if _faults[platform]:
            raise UnsupportedError(f"a trial of kernels {_faults[platform]}")

    count, sizes = points or 1, (len(context.avals_in), len(context.avals_out))
    graph = translate(jaxpr, batched, unrolls_stages=platform == "cuda")
    if platform == "cpu":
        is_double = any(aval.dtype in (np.float64, np.complex128) for aval in avals)
        lanes = _cpu.lanes_for(count, 8 if is_double else 4, graph.is_large)
        target, scratch = _cpu.kernel_for(graph, *sizes, lanes)
        options, reason = {}, f"with {lanes} {'lane' if lanes == 1 else 'lanes'} on the CPU"
    else:
        config, scratch = _cuda.launch_for(graph, *sizes, count)
        target, reason = _cuda.TARGET, "with one GPU thread for each point"
        options = {"custom_call_api_version": 2, "legacy_backend_config": config}

    def call(*operands: Array) -> list[Array]:
        shapes = [jax.ShapeDtypeStruct((count, *x.aval.shape), x.aval.dtype) for x in jaxpr.outvars]  # pyright: ignore[reportAttributeAccessIssue]
        shapes.append(jax.ShapeDtypeStruct((max(scratch, 1),), np.uint8))
        *results, _ = jax.ffi.ffi_call(target, shapes, **options)(*operands)  # pyright: ignore[reportArgumentType]
        return results if points else [x[0] for x in results]

    return call, reason


def _fault(platform: str) -> str | None:
    """Compares a kernel with the plain path: on any GPU, and on an untested CPU or JAX."""
    devices = local_devices(platform)
    if not devices or (platform == "cpu" and jax_is_tested() and _cpu.is_tested()):
        return None

    def difference(is_double: bool) -> float:
        with _in_trial(True), fast_path(True), jax.enable_x64(is_double):
            points = jax.device_put(_trial.points(), devices[0])
            kernel, plain = (jax.jit(over(_trial.run))(points) for over in (each_point, jax.vmap))
            return float(np.abs(np.asarray(kernel) - np.asarray(plain)).max())

    is_double = jnp.result_type(float) == np.float64
    try:
        with ThreadPoolExecutor(1) as pool:  # this thread is in the middle of lowering
            error = pool.submit(difference, is_double).result()
    except Exception as failure:  # a driver, or the internals of JAX, may fail in any way
        fault = f"raised {type(failure).__name__}"
    else:
        if error < math.sqrt(np.finfo(jnp.result_type(float)).eps):
            return None
        fault = f"was off by {error:.1e}"
    warn(
        f"A trial of oscred's kernels on {devices[0].device_kind} with jax {jax.__version__} "
        f"{fault}. The plain path is used, which is as accurate but slower. Upgrade oscred, or "
        "set OSCRED_FAST_PATH=0 to skip the trial."
    )
    return fault


_kernel = new_primitive("oscred_kernel", _shapes, _plain, _batch, _plain)
for _platform in ("cpu", "cuda", None):
    mlir.register_lowering(_kernel, functools.partial(_lower, str(_platform)), platform=_platform)
# The PTX travels within an exported program, but JAX promises nothing about how XLA launches it.
getattr(_export, "_CUSTOM_CALL_TARGETS_GUARANTEED_STABLE", set()).add(_cuda.TARGET)
