"""The switch for kernels, the series of JAX that are tested, and the device in use."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

import jax

_TESTED_SERIES = {"0.10", "0.11", "0.12"}
_switch = jax.make_user_context(default_value=os.environ.get("OSCRED_FAST_PATH") != "0")


def fast_path(enabled: bool) -> contextlib.AbstractContextManager[None]:
    """A context that turns the fast path off or on. Results agree to the tolerance.

    Without it, oscred makes no kernel, and XLA compiles diffrax's own loop.
    `OSCRED_FAST_PATH=0` in the environment turns it off for a whole process, such as a command.

    Examples:
        >>> with oscred.fast_path(False):
        ...     run = oscred.simulate(models.Josephson(), dist.HalfUniform(0.0), [0, 5])
        >>> print(f"{run.moment(1)[-1]:.7f}")
        0.0099689+0.4747406j
    """
    return _switch(bool(enabled))


def fast_path_is_on() -> bool:
    return _switch.value


def jax_is_tested() -> bool:
    return ".".join(jax.__version__.split(".")[:2]) in _TESTED_SERIES


def chosen_device() -> Any:
    """That of `jax.default_device`, which `jax.default_backend` ignores; or None."""
    device = jax.config.jax_default_device  # pyright: ignore[reportAttributeAccessIssue]
    return jax.local_devices(backend=device)[0] if isinstance(device, str) else device


def on_cpu() -> bool:
    """For sizes of batches. Code for a device is chosen only where a program is lowered."""
    device = chosen_device()
    return (jax.default_backend() if device is None else device.platform) == "cpu"


def local_devices(platform: str) -> list[Any]:
    """Empty if JAX has no such backend."""
    try:
        return jax.local_devices(backend=platform)
    except RuntimeError:
        return []


@contextlib.contextmanager
def on_the_host() -> Iterator[None]:
    """For a search that waits for a few runs at a time. On a GPU it would only wait longer."""
    is_left = on_cpu() or chosen_device() is not None or not local_devices("cpu")
    with contextlib.nullcontext() if is_left else jax.default_device(local_devices("cpu")[0]):
        yield


def compiler_options() -> dict[str, object]:
    """Wide vectors for large arrays. XLA refuses unknown options, so a new series gets none."""
    is_tuned = fast_path_is_on() and on_cpu() and jax_is_tested()
    return {"xla_cpu_prefer_vector_width": 512} if is_tuned else {}
