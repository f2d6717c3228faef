"""A model, and perhaps a state, as a function of named parameters.

Scans, searches, diagrams and fits are all given the user's function, and evaluate it at many
points. It is traced once, into a program whose inputs are the parameters, so that compiled code
can build the member at any point.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree
from numpy.typing import NDArray

from oscred._compiler import Staged, compiled, stage_differentiable
from oscred._support._tracing import forward_mode
from oscred._support._trees import nodes_of
from oscred.dynamics._subject import subject_of
from oscred.models import Model

Point = dict[str, Array]
_Member = TypeVar("_Member")  # a model, or any pytree that holds one


class Family(eqx.Module, Generic[_Member]):
    """`build(point)` is the member at a point, and can be traced.

    `example` has the shapes of a point's values. With `forwards`, the family is going to be
    differentiated in forward mode, and so is any run that the user's function makes itself.
    """

    build: Staged

    def __init__(
        self, function: Callable[[Point], _Member], example: Mapping[str, ArrayLike], forwards: bool
    ) -> None:
        real = jnp.result_type(float)
        shapes = {name: jax.ShapeDtypeStruct(jnp.shape(x), real) for name, x in example.items()}
        forwards = forwards or forward_mode.value
        with forward_mode(forwards):
            self.build = stage_differentiable(
                function, shapes, lift_numbers=True, forwards=forwards
            )

    @property
    def template(self) -> _Member:
        """A member with shapes in place of numbers."""
        return self.build.shapes

    @property
    def has_breakpoints(self) -> bool:
        """Whether the solver has to stop at times that may move with the parameters.

        They are the jumps of the forces, and the images of any jump under a delay. A variational
        equation does not know that they move, so the solver itself must then be differentiated.
        """
        model = _model_in(self.template)
        return bool(model._forces.signals or jax.eval_shape(lambda model: model.jumps(), model))

    def subject(self, names: Iterable[str]) -> dict[str, Any]:
        """What a caption says of it, with the names of the point in place of their values."""
        return subject_of(self.build, sorted(names))

    def at(self, point: Mapping[str, ArrayLike]) -> _Member | None:
        """The member at a point of known numbers, or None if its model is not valid."""
        member, is_valid = _built(self.build, dict(point))
        return member if is_valid else None

    def require(self, point: Mapping[str, NDArray], by_hand: Callable[..., object]) -> _Member:
        """`at`, or an error. `by_hand` is the user's own function, which can name the cause."""
        if (member := self.at(point)) is None:
            values = {name: x.tolist() for name, x in point.items()}
            by_hand(**values)
            raise ValueError(f"`model` is not valid at {values}. Narrow `bounds`.")
        return member


def _model_in(member: object) -> Model:
    return nodes_of(member, Model)[0]


@compiled
def _built(build: Staged, point: dict[str, ArrayLike]) -> tuple[PyTree, Array]:
    member = build(point)
    return member, _model_in(member).is_valid()
