"""What a store remembers of the computation that it belongs to."""

import functools
import hashlib
import importlib.metadata
import re
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree
from numpy.typing import NDArray

import oscred
from oscred._compiler import Staged, fast_path_is_on
from oscred.attractors._attractor import Attractor

_LARGEST_LISTED = 256
# Numbers that come out of a search, or out of NumPy's functions, differ in their last digits
# between processors. So no floating-point number is hashed.
_TOLERANCE = {"numbers": 1e-11, "single": 1e-6, "attractors": 1e-6}


def fingerprint(tree: PyTree) -> dict[str, Any]:
    """A hash of the programs and the integers in a pytree, and its other numbers."""
    digest, lists = hashlib.sha256(), {name: [] for name in _TOLERANCE}

    def take(node: PyTree) -> None:
        if isinstance(node, Staged):
            text, rest = node.contents()
            digest.update(_without_addresses(text))
            visit(rest)
        elif isinstance(node, Attractor):
            numbers = [*np.asarray(node.coherence).ravel(), node.radius]
            lists["attractors"] += map(float, numbers)
        elif not hasattr(node, "dtype"):
            digest.update(_without_addresses(repr(node)))
        elif jax.numpy.issubdtype(node.dtype, jax.dtypes.prng_key):
            take(jax.random.key_data(node))
        elif np.dtype(node.dtype).kind not in "fc":
            digest.update(np.asarray(node).tobytes())
        else:
            digest.update(str(node.shape).encode())
            is_double = np.finfo(node.dtype).bits >= 64
            lists["numbers" if is_double else "single"] += _condensed(np.asarray(node)).tolist()

    def visit(tree: PyTree) -> None:
        nodes, structure = jax.tree.flatten(tree, lambda node: isinstance(node, Staged | Attractor))
        digest.update(_without_addresses(str(structure)))
        for node in nodes:
            take(node)

    visit(tree)
    return {"hash": digest.hexdigest(), **lists, "software": _software()}


def _condensed(array: NDArray) -> NDArray:
    """The real numbers of an array, or for a long one some sums that change with any of them."""
    parts = (np.real(array), np.imag(array)) if np.iscomplexobj(array) else (array,)
    numbers = np.nan_to_num(np.concatenate(parts, None, dtype=float), posinf=1e200, neginf=-1e200)
    if array.size <= _LARGEST_LISTED:
        return numbers
    # Unequal weights tell the order. Signs are kept apart, so that no sum loses its digits.
    numbers *= np.random.default_rng(0).uniform(1, 2, len(numbers))
    starts = np.arange(_LARGEST_LISTED) * len(numbers) // _LARGEST_LISTED
    return np.concatenate([np.add.reduceat(np.maximum(x, 0), starts) for x in (numbers, -numbers)])


def are_comparable(old: dict[str, Any], new: dict[str, Any]) -> bool:
    """Other software writes other programs for the same job."""
    return old.get("software") == new["software"]


def agree(old: dict[str, Any], new: dict[str, Any]) -> bool:
    return old["hash"] == new["hash"] and all(
        len(old[name]) == len(new[name]) and np.allclose(old[name], new[name], rtol, rtol * 1e-5)
        for name, rtol in _TOLERANCE.items()
    )


def _software() -> dict[str, str]:
    versions = {name: importlib.metadata.version(name) for name in ("diffrax", "equinox", "numpy")}
    versions["path"] = "fast" if fast_path_is_on() else "plain"
    return versions | {"jax": jax.__version__, "oscred": oscred.__version__, "source": _source()}


@functools.cache
def _source() -> str:
    """A checkout changes without a new version number."""
    files = sorted(Path(oscred.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


def _without_addresses(text: str) -> bytes:
    return re.sub(r" at 0x[0-9a-f]+| at \S+\.py:\d+", "", text).encode()
