"""Minimise the coherence at a given time with optax."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from oscred._compiler import Staged, compiled, on_the_host, stage_differentiable
from oscred._result import about
from oscred._support._checks import as_count, as_real, enforce, non_negative, slack
from oscred._support._math import matmul, modulus
from oscred._support._warnings import warn
from oscred.batch._box import Bounds, Box, Sampler
from oscred.batch._named_arguments import evaluate, require_names
from oscred.batch._system_family import SystemFamily
from oscred.control._results import Descent
from oscred.distributions._memory import carrying
from oscred.dynamics._method import Method
from oscred.dynamics._system import State, System, Variables
from oscred.models import Model
from oscred.solve._enough_moments import require_accuracy, with_enough_moments
from oscred.solve._settings import Settings, SolverOptions


@on_the_host()
@with_enough_moments
def desynchronize(
    model: Model | Callable[..., Model],
    state: State | Callable[..., State],
    bounds: Bounds,
    t_final: ArrayLike,
    *,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 200,
    starts: int = 8,
    init: Mapping[str, ArrayLike] | None = None,
    loss: Callable[[Any], ArrayLike] | None = None,
    penalty: Callable[..., ArrayLike] | None = None,
    periodic: Sequence[str] | None = None,
    seed: int = 0,
    method: Method | None = None,
    **options: Unpack[SolverOptions],
) -> Descent:
    """Minimise |Z_1| at `t_final` over bounded parameters, from several starts in one batch.

    Keep `t_final` short of the time in which runs settle, or the gradient vanishes; the call then
    warns. To switch attractors for good, use `minimal_reset`, which needs no horizon. To
    keep the coherence low with a lasting input, use `suppress_synchrony`.

    Args:
        model: A model, or a function from some of the names to one.
        state: An initial state, or a function from some of the names to one.
        bounds: A pair (low, high) for each name. Arrays make the parameter an array.
        t_final: When the loss is taken.
        optimizer: Any optax optimiser, `optax.lbfgs()` too. Its steps are in the parameters'
            own units, and shrink towards the bounds. By default Adam, with a step that falls
            from a twentieth of each range.
        steps: How many updates each start makes.
        starts: How many starts, spread evenly over the bounds.
        init: Values for the first start.
        loss: A function of the final state; by default |Z_1|, averaged over populations.
        penalty: A function of some of the names, which is added to the loss.
        periodic: The names that wrap around; by default those whose bounds are 2π apart.
        seed: Decides where the starts lie.
        method: The description to integrate, as in `simulate`.
        **options: See `SolverOptions`.

    Returns:
        The best parameters that any start met.
    """
    t_final, steps = as_real("t_final", t_final), as_count("steps", steps, most=10**6)
    enforce(non_negative("t_final", t_final))
    box = Box(bounds, periodic, model, state)
    settings = Settings.for_gradient(box.size, method, options)
    family = SystemFamily(model, state, box.example, method, settings)
    objective = _Objective.of(family, box, t_final, loss, penalty)

    low, high = np.asarray(box.low), np.asarray(box.high)
    x = low + Sampler(box.size, seed).draw(as_count("starts", starts, most=2**16)) * (high - low)
    x[0] = x[0] if init is None else box.flat("init", init)
    trace = jax.device_get(_descend(objective, jnp.asarray(x), optimizer, steps))
    if np.isnan(trace["loss"]).all():
        first = box.named(x[0])
        System(evaluate(model, first), evaluate(state, first), method)  # may name the cause
        raise ValueError("Every start failed or gave a loss of NaN. Check `bounds` and `loss`.")
    step, start = np.unravel_index(np.nanargmin(trace["loss"]), trace["loss"].shape)
    require_accuracy(family.template, trace["truncation_error"][step, start])
    vanished = not np.nan_to_num(trace["largest_gradient"]).max() > np.sqrt(slack()) / 3
    if vanished:
        warn(
            f"The gradient vanished at every start, so nothing was learnt: by t = {t_final:g} the "
            "runs have settled, or the loss ignores the parameters. Shorten `t_final`, or use "
            "`minimal_reset`."
        )
    descent = Descent(
        params=box.named(jnp.asarray(trace["x"][step, start])),
        loss=jnp.asarray(trace["loss"][step, start]),
        coherence=jnp.asarray(trace["coherence"][step, start]),
        history=jnp.asarray(trace["loss"]),
        paths=box.named(jnp.asarray(trace["x"])),
        vanished=vanished,
    )
    return about(descent, family.subject(box.names))


class _Objective(eqx.Module):
    family: SystemFamily
    box: Box
    t_final: Array
    loss: Staged
    penalty: Staged

    @staticmethod
    def of(
        family: SystemFamily,
        box: Box,
        t_final: Array,
        loss: Callable[..., ArrayLike] | None,
        penalty: Callable[..., ArrayLike] | None,
    ) -> "_Objective":
        def of_variables(system: System, variables: Variables) -> Array:
            if loss is None:
                return modulus(system.first_moment(variables)).mean()
            state = system.state(variables)
            return as_real("loss(state)", loss(carrying(state, system.memory_at(variables))))

        def of_params(params: dict[str, Array]) -> Array:
            return as_real("penalty", 0.0 if penalty is None else evaluate(penalty, params))

        require_names("penalty", penalty, box.names)
        variables = jax.eval_shape(System.start, family.template)._replace(past=None)
        losses = stage_differentiable(of_variables, family.template, variables)
        return _Objective(
            family,
            box,
            t_final,
            losses,
            stage_differentiable(of_params, box.example, lift_numbers=True),
        )

    def __call__(self, x: Array) -> tuple[Array, Array, dict[str, Array]]:
        """The value, its gradient, and what the result reports."""

        def simulated(x: Array) -> tuple[Array, dict[str, Array]]:
            end = self.family.solve(self.box.named(x), self.t_final)
            report = {"coherence": modulus(end.z1), "truncation_error": end.truncation_error}
            return self.loss(end.system, end.variables._replace(past=None)), report

        x = self.box.confine(x)
        (loss, report), gradient = self.family.settings.value_and_gradient(simulated, x)
        penalty, push = jax.value_and_grad(lambda x: self.penalty(self.box.named(x)))(x)
        largest_gradient = jnp.abs(gradient * (self.box.high - self.box.low)).max()
        return (
            loss + penalty,
            gradient + push,
            report | {"x": x, "loss": loss + penalty, "largest_gradient": largest_gradient},
        )


@compiled
def _descend(objective: _Objective, starts: Array, optimizer: Any, steps: int) -> dict[str, Array]:
    box = objective.box
    if optimizer is None:
        adam = optax.adam(optax.cosine_decay_schedule(0.05, steps, alpha=1e-3))
        optimizer = optax.chain(adam, optax.scale(box.high - box.low))  # pyright: ignore[reportArgumentType]
    optimizer = optax.with_extra_args_support(optimizer)
    middle, half = (box.high + box.low) / 2, (box.high - box.low) / 2
    half = jnp.where(half > 0, half, 1)

    def bounded(u: Array) -> Array:
        """A sine keeps the bounds. Clipping would mislead line searches and curvature estimates."""
        return jnp.where(box.wraps, u, middle + half * jnp.sin((u - middle) / half))

    @jax.jit
    def evaluated(u: Array) -> tuple[Array, Array, dict[str, Array]]:
        x, stretch = jax.jvp(bounded, (u,), (jnp.ones_like(u),))
        value, gradient, report = objective(x)
        is_useful = jnp.isfinite(gradient) & (box.high > box.low)
        return value, jnp.where(is_useful, gradient * stretch, 0), report

    @jax.custom_jvp
    def value_fn(u: Array) -> Array:  # for optimisers with a line search
        return evaluated(u)[0]

    @value_fn.defjvp
    def value_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        value, gradient, _ = evaluated(*primals)
        return value, matmul(gradient, tangents[0])

    def update(u: Array, memory: PyTree) -> tuple[tuple[Array, PyTree], dict[str, Array]]:
        value, gradient, report = evaluated(u)
        change, memory = optimizer.update(
            gradient, memory, u, value=value, grad=gradient, value_fn=value_fn
        )
        return (u + change, memory), report

    def begin(x: Array) -> tuple[Array, PyTree]:
        # On a bound the slope of the sine is zero, so a start there moves a little inside.
        inner = middle + half * jnp.arcsin(jnp.clip((x - middle) / half, -0.999, 0.999))
        u = jnp.where(box.wraps, x, inner)
        return u, optimizer.init(u)

    carry = jax.vmap(begin)(starts)
    return jax.lax.scan(lambda carry, _: jax.vmap(update)(*carry), carry, length=steps + 1)[1]
