"""Notice when the methods of a user's subclass have come to compute something else.

JAX, diffrax and oscred all find compiled code by the classes of a call's arguments. A method may
read a global, a closure or a class attribute, which no class shows. So each call traces such
methods anew, and all code in memory is dropped if their program has changed. Code on disk is safe:
for such a call it is filed under its own text.
"""

import contextlib
import contextvars
import hashlib
import re
from collections.abc import Callable, Iterable

import equinox as eqx
import jax
import numpy as np
from jax.core import Tracer
from jaxtyping import PyTree

from oscred._compiler._call_key import has_own_code
from oscred._compiler._staging import eagerly, stage

_MOST_FORMS = 256
# By class, and then by the form of a call: the digest of its program, and how to get it again.
_seen: dict[type, dict[object, tuple[str, Callable[[], str]]]] = {}
_is_probing = contextvars.ContextVar("_is_probing", default=False)


def _users_class(tree: PyTree) -> type | None:
    """The first class in a pytree whose methods a user has written."""
    return next(map(type, filter(_is_users, jax.tree.leaves(tree, is_leaf=_is_users))), None)


def _is_users(node: object) -> bool:
    return isinstance(node, eqx.Module) and has_own_code(type(node))


def notice_changes(
    methods: Callable[..., Iterable[Callable[[], object]]], thing: PyTree, *more: object
) -> None:
    """`methods(thing, *more)` gives a call of each method that a subclass may define.

    Nothing is done if `thing` holds only oscred's own classes.
    """
    if _is_probing.get() or (kind := _users_class(thing)) is None:
        return
    arrays, static = eqx.partition((thing, *more), eqx.is_array)
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), arrays)
    leaves, structure = jax.tree.flatten((shapes, static))

    def digest() -> str:
        return _digest(lambda arrays: [*map(_tried, methods(*eqx.combine(arrays, static)))], shapes)

    forms, form = _seen.setdefault(kind, {}), (methods, structure, *leaves)
    # A new form may share inner code with older ones, for which the latest stands.
    witness = forms.get(form) or next(reversed(forms.values()), None)
    now = digest()
    has_changed = witness and witness[0] != (now if form in forms else witness[1]())
    if has_changed or len(forms) >= _MOST_FORMS:
        jax.clear_caches()
        _seen.clear()
    _seen.setdefault(kind, {})[form] = now, digest


def _tried(method: Callable[[], object]) -> PyTree:
    """The call itself will raise any error, if it needs this method."""
    with contextlib.suppress(Exception):
        return eqx.filter(method(), eqx.is_array_like)
    return None


def _digest(function: Callable[[PyTree], PyTree], shapes: PyTree) -> str:
    """Of the program and its numbers."""
    token = _is_probing.set(True)
    try:
        with eagerly():
            text, numbers = stage(function, shapes).contents()
    finally:
        _is_probing.reset(token)
    digest = hashlib.sha256(re.sub(r" at 0x[0-9a-f]+", "", text).encode())
    for number in jax.tree.leaves(numbers):
        if isinstance(number, Tracer):
            digest.update(str(id(number)).encode())
        elif isinstance(number, jax.Array) and jax.numpy.issubdtype(
            number.dtype, jax.dtypes.prng_key
        ):
            digest.update(np.asarray(jax.random.key_data(number)).tobytes())
        else:
            digest.update(np.asarray(number).tobytes())
    return digest.hexdigest()
