"""A key for a call that needs no tracing, and that is equal only if the programs would be.

Users' forces and states arrive as staged programs, so a call is mostly plain data, and classes of
packages whose versions are known. Anything else may trace differently tomorrow, and gives no key.
"""

import dataclasses
import enum
import functools
import hashlib
import re
import sys
import types
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray, Tracer
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Primitive, primitives

from oscred._compiler._jaxprs import Atom
from oscred._compiler._staging import Program
from oscred._compiler._surroundings import LIBRARIES

_PACKAGES = {"oscred", "builtins", *LIBRARIES}
_ATOMS = (type(None), bool, int, float, complex, str, bytes)
# A custom derivative is a Python function that no program shows. These files define their own.
_KNOWN_RULES = re.compile(
    r"[/\\](_support[/\\]_math|jax[/\\]_src[/\\](nn|numpy|scipy)[/\\]\w+|lax[/\\]other)\.py:\d+$"
)


class CallKey(NamedTuple):
    """`objects` are those that were met on the way, in an order that equal keys share."""

    digest: str
    objects: list[object]


class _UnknownError(Exception):
    """Something has been met whose behaviour its data does not determine."""

    pass


def call_key(call: object) -> CallKey | None:
    """A digest of all that the call holds, or None if any of it may trace differently next time."""
    reader = _Reader()
    try:
        reader.read(call)
    except _UnknownError:
        return None
    return CallKey(hashlib.sha256(repr(reader.words).encode()).hexdigest(), reader.objects)


class _Reader:
    """Writes a nested thing down as a flat list of words, whose digest is the key."""

    def __init__(self) -> None:
        self.words: list[object] = []
        self.objects: list[object] = []

    def read(self, thing: object) -> None:
        if type(thing) in _ATOMS:
            self.words.append(thing)
            return
        parts = self._parts(thing)
        self.words.append((type(thing).__name__, len(parts)))
        for part in parts:
            self.read(part)

    def _parts(self, thing: Any) -> Any:
        """What makes `thing` what it is."""
        match thing:
            case tuple() | list():
                return thing
            case dict():
                return [*thing.items()]
            case frozenset():
                return sorted(thing, key=repr)
            case jax.tree_util.PyTreeDef():
                return thing.node_data(), thing.children()
            case np.ndarray() | np.generic() | jax.Array() | float() | int() | complex():
                return _numbers(thing)
            case np.dtype() | jax.ShapeDtypeStruct() | ShapedArray():
                return [repr(thing)]
            case jax.sharding.Sharding() | jax.sharding.PartitionSpec() | jax.Device():
                return [repr(thing)]
            case Jaxpr():
                return _program(thing)
            case ClosedJaxpr():
                return thing.jaxpr, thing.consts
        self.objects.append(thing)
        match thing:
            case Program():
                return thing.jaxpr, thing.result
            case type():
                return _class(thing)
            case types.FunctionType() if _is_ours(thing) and "<" not in thing.__qualname__:
                if thing.__closure__ is None:
                    return thing.__module__, thing.__qualname__
            case enum.Enum():
                return type(thing), thing.name
            case _ if dataclasses.is_dataclass(thing) or type(thing).__name__ == "_Missing":
                return type(thing), vars(thing)
        raise _UnknownError


def _numbers(value: Any) -> tuple[object, ...]:
    if isinstance(value, Tracer) or (
        isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.extended)
    ):
        raise _UnknownError
    array = np.asarray(value)
    if array.dtype.hasobject:
        raise _UnknownError
    return array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).digest()


def _is_ours(thing: Any) -> bool:
    return str(thing.__module__).partition(".")[0] in _PACKAGES


def has_own_code(kind: type) -> bool:
    """Whether a user has written methods of this class or its bases, other than a constructor."""
    return not _is_ours(kind) and call_key(kind) is None


def _class(kind: type) -> tuple[object, ...]:
    """A user's class counts if it adds only a constructor, which has run by now."""
    if _is_ours(kind):
        return kind.__module__, kind.__qualname__
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return "named tuple", kind._fields  # pyright: ignore[reportAttributeAccessIssue]
    if issubclass(kind, eqx.Module) and vars(kind).keys() <= vars(_Constructor).keys():
        own = {name: x for name, x in vars(kind).items() if x is not vars(_Constructor)[name]}
        overrides = [x for name, x in own.items() if name != "__init__" and callable(x)]
        if not overrides and not vars(kind).get("__annotations__"):
            return "subclass", kind.__bases__
    raise _UnknownError


class _Constructor(eqx.Module):
    def __init__(self) -> None:
        """All that a subclass may define. Python and equinox add the rest."""


def _program(jaxpr: Jaxpr) -> list[object]:
    """A jaxpr with its variables numbered, so that equal programs give equal words."""
    inputs = [*jaxpr.constvars, *jaxpr.invars]
    variables = [*inputs, *(var for eqn in jaxpr.eqns for var in eqn.outvars)]
    number = {var: index for index, var in enumerate(variables)}

    def named(atoms: Sequence[Atom]) -> list[object]:
        return [(x.aval, x.val) if isinstance(x, Literal) else number[x] for x in atoms]

    operations = [(_operation(eqn), named(eqn.invars), len(eqn.outvars)) for eqn in jaxpr.eqns]
    return [
        [x.aval for x in inputs],
        getattr(jaxpr, "consts", ()),
        operations,
        named(jaxpr.outvars),
    ]


def _operation(eqn: JaxprEqn) -> tuple[object, ...]:
    name, params = eqn.primitive.name, eqn.params
    if eqn.primitive not in _primitives_of_jax() or eqn.effects:
        raise _UnknownError
    if name == "jit":
        return name, params["name"], params["jaxpr"]
    if name == "custom_jvp_call":
        function, rule = params["call_jaxpr"], params["jvp_jaxpr_fun"]
        return name, _known_source(function.jaxpr), _known_source(rule), function
    return name, sorted(params.items())


def _known_source(function: Any) -> str:
    """The file and line of a function or of its rule. A user may put a rule on one of JAX's."""
    place = _KNOWN_RULES.search(function.debug_info.func_src_info or "")
    if place is None:
        raise _UnknownError
    return place[0]


@functools.cache
def _primitives_of_jax() -> set[Primitive]:
    modules = [module for name, module in [*sys.modules.items()] if name.startswith("jax._src.")]
    return {x for module in modules for x in vars(module).values() if type(x) is Primitive} | {
        x for x in vars(primitives).values() if isinstance(x, Primitive)
    }
