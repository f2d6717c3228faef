"""The cache saves time, and can neither change an answer nor fail a call."""

import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import oscred
from oscred import distributions as dist
from oscred._compiler import _cache, _compiled, _surroundings, compiled, stage
from oscred._compiler._cache import Cache

TRACES = []


@compiled
def apply(function, x):
    TRACES.append(x)
    return {"value": function(x), "same": function, "note": "static"}


@compiled
def slope(function, x):
    return jax.grad(lambda x: function(x))(x)


def call(function, x=2.0, through=apply):
    x = jnp.asarray(x)
    result = through(stage(function, x, lift_numbers=True), x)
    return float(result["value"] if through is apply else result)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """An empty cache, and no memory: every call is like the first of a new process."""
    monkeypatch.setenv("OSCRED_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(_compiled, "table_for_settings", dict)
    TRACES.clear()
    return tmp_path / "cache"


def test_a_second_call_does_not_even_trace_and_new_numbers_need_no_new_entry(folder):
    assert call(lambda x: 3.0 * x) == 6 and len(TRACES) == 1
    entries = set(folder.iterdir())
    again = apply(stage(lambda x: 5.0 * x, x := jnp.asarray(4.0), lift_numbers=True), x)
    assert (again["value"], again["same"](1.0), again["note"]) == (20, 5, "static")
    assert len(TRACES) == 1 and set(folder.iterdir()) == entries


def test_a_result_of_saved_code_is_an_ordinary_array():
    first, again = (apply(stage(jnp.sin, x := jnp.ones(3)), x)["value"] for _ in range(2))
    assert len(TRACES) == 1 and jax.typeof(again) == jax.typeof(first)


def test_nothing_is_kept_on_an_untested_series_of_jax(folder, monkeypatch):
    monkeypatch.setattr(jax, "__version__", "9.9.0")
    assert call(jnp.square) == 4 and not folder.exists()


def test_code_that_jax_has_kept_too_is_saved_whole(monkeypatch):
    """The tests keep JAX's own cache on, and it takes what oscred's does not."""
    with monkeypatch.context() as patch:
        patch.setenv("OSCRED_CACHE_MB", "0")
        assert call(lambda x: x * x * x) == 8
    assert [call(lambda x: x * x * x) for _ in range(2)] == [8, 8] and len(TRACES) == 2


def nested(table):
    return lambda x: jax.jit(lambda x: (np.array(table) * x).sum())(x)


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [
        (lambda x: x + x * x, lambda x: x - x * x, -2),
        (lambda x: x**2, lambda x: x**3, 8),
        (nested([1.0] * 2000), nested([1.0] * 1000 + [2.0] + [1.0] * 999), 4002),
        (jax.jit(lambda x: 1 / (0.0 * x)), jax.jit(lambda x: 1 / (-0.0 * x)), -np.inf),
        (lambda x: jnp.stack([x, x * x])[0], lambda x: jnp.stack([x, x * x])[1], 4),
    ],
    ids=["operation", "power", "nested constant", "sign of zero", "index"],
)
def test_an_edit_of_the_program_changes_the_answer(before, after, expected):
    assert call(before) != expected
    assert call(after) == expected


def test_code_that_reads_another_argument_is_other_code():
    @compiled
    def pick(index, *options):
        return 2 * options[index]

    assert [pick(index, np.ones(()), np.zeros(())) for index in (0, 1)] == [2, 0]


def test_an_edit_of_a_custom_derivative_changes_the_gradient():
    for factor in (3, 4):
        function = jax.custom_jvp(lambda x: x)
        function.defjvps(lambda dx, *_, factor=factor: factor * dx)
        assert call(function, through=slope) == factor


@pytest.mark.parametrize("known", [jnp.tanh, jax.nn.softplus, oscred.cis])
def test_so_does_an_edit_of_a_users_rule_on_a_function_of_a_library(known):
    for factor in (3, 4):
        function = jax.custom_jvp(known)
        function.defjvp(lambda x, dx, k=factor: (known(*x), k * dx[0] + 0 * known(*x)))
        assert call(lambda x, f=function: f(x).real, through=slope) == factor


@pytest.mark.parametrize("shape", [(), (1,), (2, 2)])
def test_a_staged_function_keeps_the_numbers_of_an_array_that_is_edited_later(shape):
    table = np.full(shape, 0.5)
    staged = stage(lambda x: jnp.sum(table * x), 1.0, lift_numbers=True)
    table[...] = 0.8
    assert staged(2.0) == table.size


def test_a_sweep_may_build_its_models_from_one_matrix():
    matrix, built = np.zeros((2, 2)), []
    for coupling in (0.5, 0.8):
        matrix[:] = coupling
        built.append(oscred.Model(lambda t, z, p: (0.0, matrix @ z[1] / 2), [0.1, 0.1]))
    for coupling, model in zip((0.5, 0.8), built, strict=True):
        # r' = (k − γ)r − kr³ is logistic in r².
        rate = coupling - 0.1
        exact = (coupling / rate + (1 / 0.3**2 - coupling / rate) * np.exp(-6 * rate)) ** -0.5
        run = oscred.simulate(model, (dist.WrappedCauchy(0.3),) * 2, [0, 3.0])
        assert_allclose(run.coherence[-1], exact, atol=1e-8)


def test_an_edit_of_a_users_class_changes_the_answer():
    for size in (0.1, 0.2):

        class Own(dist.Distribution):
            def compute_moments(self, order, size=size):
                return jnp.full(order, size, complex)

            def compute_constant(self, k, size=size):
                return size / (1 + k)

        assert_allclose(Own().moment(1), size)


def test_a_subclass_that_only_constructs_and_a_known_derivative_need_no_tracing():
    for _ in range(2):

        class Own(oscred.Model):
            def __init__(self):
                super().__init__(lambda t, z, p: (0.0, oscred.cis(t) * z[1]), 0.25)

        model = Own()
        assert apply(stage(lambda x, m=model: m, 1.0), jnp.ones(()))["value"].gamma == 0.25
    assert len(TRACES) == 1


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.setattr(jax, "__version__", jax.__version__ + "1"),
        lambda m: m.setattr(_surroundings.importlib.metadata, "version", lambda name: "0"),
        lambda m: m.setattr(_surroundings, "_processor", lambda: "another"),
        lambda m: m.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true"),
        lambda m: m.setattr(_compiled, "compiler_options", dict),
    ],
    ids=["jax", "libraries", "processor", "flags", "options"],
)
def test_other_surroundings_get_code_of_their_own(folder, monkeypatch, change):
    monkeypatch.setattr(_surroundings, "_installation", _surroundings._installation.__wrapped__)
    call(jnp.sin)
    change(monkeypatch)
    call(jnp.sin)
    assert len(TRACES) == 2 and len(list(folder.iterdir())) == 4


def test_precision_and_switches_are_in_the_key():
    @compiled
    def unit():
        TRACES.append(None)
        return jnp.ones(())

    assert unit().dtype == np.float64
    with jax.enable_x64(False):
        assert unit().dtype == np.float32
    with jax.default_matmul_precision("highest"):
        unit()
    assert unit().dtype == np.float64 and len(TRACES) == 3


def test_new_or_lately_edited_source_is_traced_again(monkeypatch):
    call(jnp.sin)
    monkeypatch.setattr(_surroundings, "_digest", lambda *files: "edited")
    call(jnp.sin)
    monkeypatch.setattr(oscred, "_IMPORTED_AT", 0.0)
    call(jnp.sin)
    call(jnp.sin)
    assert len(TRACES) == 4


def test_a_callback_is_never_kept(folder):
    for factor in (2, 3):
        assert call(lambda x, k=factor: jax.pure_callback(lambda x: k * x, x, x)) == 2 * factor
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    "damage",
    [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: b[:-9] + bytes([b[-9] ^ 1]) + b[-8:]],
    ids=["empty", "cut short", "one bit"],
)
def test_a_damaged_entry_is_replaced(folder, damage):
    call(jnp.square)
    for entry in folder.iterdir():
        entry.write_bytes(damage(entry.read_bytes()))
    assert [call(jnp.square), call(jnp.square)] == [4, 4] and len(TRACES) == 2


def test_an_entry_under_another_name_is_refused(folder):
    cache = Cache.open()
    cache.write("a" * 64, b"content")
    (folder / f"{'a' * 64}.entry").rename(folder / f"{'b' * 64}.entry")
    assert cache.read("b" * 64) is None


@pytest.mark.parametrize(
    ("owner", "name", "code"),
    [(os, "fdopen", errno.ENOSPC), (_cache.tempfile, "mkstemp", errno.EROFS)],
    ids=["full", "read-only"],
)
def test_a_disk_that_takes_nothing_is_still_read(folder, monkeypatch, owner, name, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    call(jnp.square)
    entries = set(folder.iterdir())
    monkeypatch.setattr(owner, name, refuse)
    assert [call(jnp.square), call(jnp.negative)] == [4, -2]
    assert len(TRACES) == 2 and set(folder.iterdir()) == entries


def test_a_folder_that_cannot_be_made(folder):
    folder.write_text("a file")
    assert call(jnp.square) == 4 and folder.read_text() == "a file"


@pytest.mark.parametrize("variable", ["OSCRED_CACHE", "OSCRED_CACHE_MB"])
def test_it_can_be_turned_off(folder, monkeypatch, variable):
    monkeypatch.chdir(folder.parent)
    monkeypatch.setenv(variable, "0")
    assert [call(jnp.square), call(jnp.square)] == [4, 4]
    assert len(TRACES) == 2 and not list(folder.parent.iterdir())


def test_a_limit_that_is_no_number_is_named(monkeypatch):
    monkeypatch.setenv("OSCRED_CACHE_MB", "1GB")
    with pytest.raises(ValueError, match="OSCRED_CACHE_MB must be a number of megabytes"):
        call(jnp.square)


def test_the_limit_drops_what_was_used_longest_ago_and_nothing_foreign(folder, monkeypatch):
    monkeypatch.setenv("OSCRED_CACHE_MB", "0.0035")
    cache, keys = Cache.open(), [letter * 64 for letter in "abcde"]
    (folder / "thesis.tex").write_bytes(bytes(9000))
    for age, key in enumerate(keys[:3]):
        cache.write(key, bytes(1000))
        os.utime(folder / f"{key}.entry", (age, age))
    cache.read(keys[0])
    cache.write(keys[3], bytes(1000))
    cache.write(keys[4], bytes(4000))
    assert {path.name[0] for path in folder.iterdir()} == set("acdt")


@pytest.mark.skipif(not hasattr(os, "getuid"), reason="needs owners and modes")
def test_only_what_no_one_else_could_write_is_read(folder, monkeypatch):
    cache, key = Cache.open(), "a" * 64
    cache.write(key, b"content")
    [entry] = folder.iterdir()
    assert cache.read(key) and not (folder.stat().st_mode | entry.stat().st_mode) & 0o077
    entry.chmod(0o660)
    assert cache.read(key) is None
    entry.chmod(0o600)
    folder.chmod(0o777)
    assert Cache.open() is None
    folder.chmod(0o700)
    monkeypatch.setattr(os, "getuid", lambda: folder.stat().st_uid + 1)
    assert Cache.open() is None and cache.read(key) is None


SCRIPT = """
import sys, jax, jax.numpy as jnp, oscred

traced = []
jax.monitoring.register_event_duration_secs_listener(lambda *_, **k: traced.append(k))
def forces(t, z, p):
    return jnp.linalg.solve(jnp.eye(2) * p["k"], jnp.ones(2))[0] if {solves} else {omega}, 0.0

model = oscred.Model(forces, 0.0, params={{"k": float(sys.argv[1])}})
z = oscred.simulate(model, oscred.distributions.WrappedCauchy(0.5), [0, 1]).moment(1)[-1]
print(round(float(jnp.angle(z)), 6), {{"fun_name": "_stretch"}} in traced)
"""


def process(k, omega='p["k"]', solves=False):
    script = SCRIPT.format(omega=omega, solves=solves)
    done = subprocess.run([sys.executable, "-c", script, str(k)], capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr, done.stderr
    return done.stdout.strip()


@pytest.mark.slow
def test_real_processes_at_once_again_and_after_an_edit_of_the_forces(folder, monkeypatch):
    with ThreadPoolExecutor(2) as pool:
        assert [line[:3] for line in pool.map(process, (0.5, 0.7))] == ["0.5", "0.7"]
    assert process(0.9) == "0.9 False"
    assert process(0.9, omega='2 * p["k"]') == "1.8 True"
    # JAX's own cache is on too, and code from there would not survive being put into this one.
    monkeypatch.setenv("OSCRED_CACHE", str(folder / "second"))
    assert [process(0.3), process(0.4)] == ["0.3 True", "0.4 False"]
    assert [process(k, solves=True)[:4] for k in (4, 5)] == ["0.25", "0.2 "]
