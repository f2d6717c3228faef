"""Types that many parts of oscred share."""

from collections.abc import Callable
from typing import TypeAlias

from jax import Array
from numpy.typing import NDArray

# Much of the code runs on NumPy's arrays when it is called eagerly, and on JAX's when it is traced.
EitherArray: TypeAlias = Array | NDArray
# Is told how many more points or runs are done, to show progress.
Report = Callable[[int], object]
