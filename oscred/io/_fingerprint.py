"""What a store remembers of the computation that it belongs to."""

import hashlib
import re
from typing import Any

import jax
import numpy as np

from oscred._staging import Staged
from oscred.analysis._attractor import Attractor

_LARGEST_LISTED = 256
# Numbers that come out of a search differ in their last digits between processors.
_TOLERANCE = {"numbers": 1e-11, "attractors": 1e-6}


def fingerprint(tree: Any) -> dict[str, Any]:
    """A hash of the programs and the large arrays in a pytree, and its other numbers."""
    digest, lists = hashlib.sha256(), {name: [] for name in _TOLERANCE}

    def take(node: Any) -> None:
        if isinstance(node, Staged):
            program = node.program
            digest.update(_without_addresses(f"{program.jaxpr} {program.result}"))
            for inner in _programs_in(program.result):
                digest.update(_without_addresses(str(inner)))
            jax.tree.map(take, node.constants)
        elif isinstance(node, Attractor):
            coherence = np.abs(np.asarray(node.orbit)).mean(axis=0).ravel()
            lists["attractors"] += [*map(float, coherence), float(node.radius)]
        elif not hasattr(node, "dtype"):
            digest.update(_without_addresses(repr(node)))
        elif node.size > _LARGEST_LISTED:
            digest.update(np.asarray(node).tobytes())
        else:
            lists["numbers"] += (
                np.nan_to_num(np.asarray(node, complex)).ravel().view(float).tolist()
            )

    jax.tree.map(take, tree, is_leaf=lambda node: isinstance(node, Staged | Attractor))
    structure = jax.tree.structure(tree, is_leaf=lambda node: isinstance(node, Staged | Attractor))
    digest.update(_without_addresses(str(structure)))
    return {"hash": digest.hexdigest(), **lists}


def agree(old: dict[str, Any], new: dict[str, Any]) -> bool:
    return old["hash"] == new["hash"] and all(
        len(old[name]) == len(new[name]) and np.allclose(old[name], new[name], rtol, rtol * 1e-5)
        for name, rtol in _TOLERANCE.items()
    )


def _programs_in(structure: Any) -> list[Any]:
    """The forces of a model are a program within the structure of a result."""
    tree = structure.unflatten([0] * structure.num_leaves)
    nodes = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Staged))
    return [node.program.jaxpr for node in nodes if isinstance(node, Staged)]


def _without_addresses(text: str) -> bytes:
    return re.sub(r" at 0x[0-9a-f]+| at \S+\.py:\d+", "", text).encode()
