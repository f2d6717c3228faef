"""The right answer of each workload."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from benchmarks import other_models
from benchmarks.report import CORES, RESULTS, log
from benchmarks.workloads import R_SADDLE, T_FINAL, R, coherence, gradient, points


def _in_pieces(function: Callable[..., NDArray], eps: NDArray, phi0: NDArray) -> NDArray:
    pieces = (np.array_split(x, len(eps) // 2048 + 1) for x in (eps, phi0))
    with ThreadPoolExecutor(CORES) as pool:
        return np.concatenate(list(pool.map(function, *pieces)), axis=-1)


def _labels(size: int) -> NDArray:
    """Roughly everywhere, and then exactly wherever that leaves any doubt."""
    eps, phi0 = points(size)
    rough = _in_pieces(lambda *p: coherence("delta", *p, 10.0, 1e-6), eps, phi0)
    labels = (rough > R_SADDLE).reshape(size, size)
    border = ndimage.maximum_filter(labels, 7) != ndimage.minimum_filter(labels, 7)
    doubt, labels = border.ravel() | ((rough > 0.1) & (abs(rough - R) > 0.01)), labels.ravel()
    exact = _in_pieces(lambda *p: coherence("delta", *p, T_FINAL), eps[doubt], phi0[doubt])
    labels[doubt] = exact > R_SADDLE
    return labels


@functools.cache
def truth(wanted: str, case: str, size: int) -> NDArray:
    """The right answer on a grid. It takes minutes, so it is kept beside the results."""
    path = RESULTS / f"truth-{wanted}-{case}-{size}.npy"
    if not path.exists():
        log(f"SciPy is computing {path.name}")
        function = {
            "josephson": other_models.josephson,
            "neurons": other_models.neurons,
            "cycle": other_models.on_cycle,
        }.get(case, gradient if wanted == "gradient" else lambda *p: coherence(case, *p, T_FINAL))
        is_large = (wanted, case) == ("label", "delta")
        values = _labels(size) if is_large else _in_pieces(function, *points(size))
        np.save(temporary := path.with_suffix(".part.npy"), values)
        temporary.replace(path)
    return np.load(path)
