import gc
import os
import shlex
from pathlib import Path

import hypothesis
import jax
import matplotlib
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import oscred
from oscred import models
from oscred.cli import main

gc.set_threshold(100_000)  # tracing makes many objects and little garbage
matplotlib.use("Agg")
jax.config.update("jax_numpy_rank_promotion", "raise")
hypothesis.settings.register_profile(
    "quick", deadline=None, derandomize=True, max_examples=25, database=None
)
hypothesis.settings.load_profile("quick")


def pytest_collection_modifyitems(items):
    """The test for other devices clears JAX's caches, which would slow all that follow it."""
    items.sort(key=lambda item: item.path.name == "test_devices.py")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    """Compiled programs take memory maps, and past Linux's 65 530 of those XLA crashes.

    A worker that runs most of the tests would get there. The cache on disk brings programs back.
    """
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 45_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session", autouse=True)
def shared_cache(pytestconfig):
    """Workers, the commands that they start and later runs share compiled code.

    It is filed under the text of its program, so an edit can never be given old code.
    """
    own = pytestconfig.cache.mkdir("compiled")
    folder = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(own))
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    compilation_cache.reset_cache()


@pytest.fixture(scope="session", autouse=True)
def names_in_examples(doctest_namespace):
    doctest_namespace.update(jax=jax, jnp=jax.numpy, oscred=oscred, models=models)
    doctest_namespace.update(dist=oscred.distributions, spreads=oscred.spreads)


@pytest.fixture(scope="session")
def found():
    return oscred.find_attractors(models.Bistable())


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the `oscred` command in an empty folder, and returns what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(arguments, code=0):
        with pytest.raises(SystemExit) as end:
            main(shlex.split(arguments))
        printed = capsys.readouterr()
        assert end.value.code == code, printed.err
        return printed

    return run
