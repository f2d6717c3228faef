import errno
import itertools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray
import zarr
from numpy.testing import assert_array_equal
from oracles import cardioid_pulse, cells, pulse, uniform_pulse
from references import R

import oscred
from oscred import distributions as dist
from oscred import models
from oscred.batch._system_family import SystemFamily
from oscred.io._fingerprint import agree, fingerprint
from oscred.io.store._writer import _chunks
from oscred.solve._settings import Settings


@pytest.fixture
def basins(found, tmp_path):
    def basins(model=None, state=pulse, axes=None, store=tmp_path / "map.zarr", **options):
        model, axes = model or models.Bistable(), axes or cells(9)
        return oscred.basin_map(model, state, axes, attractors=found, store=store, **options)

    return basins


def assert_same(loaded, result):
    assert jax.tree.structure(loaded) == jax.tree.structure(result)
    jax.tree.map(lambda a, b: assert_array_equal(a, b, strict=True), loaded, result)


@pytest.mark.parametrize("writes", [0, 4, 5])
@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left")])
def test_an_interrupted_map_is_never_taken_for_whole_and_is_completed(
    basins, tmp_path, monkeypatch, fault, writes
):
    path, write, calls = tmp_path / "map.zarr", zarr.Array.__setitem__, itertools.count()

    def failing(array, where, values):
        if array.basename in ("labels", "times", "status") and next(calls) == writes:
            raise fault
        write(array, where, values)

    with monkeypatch.context() as patch, pytest.raises(type(fault)):
        patch.setattr(zarr.Array, "__setitem__", failing)
        basins(axes=cells(3))
    assert oscred.Store(path).missing == 9 - writes // 3
    assert not xarray.open_dataset(path, engine="zarr", consolidated=False).complete
    with pytest.raises(ValueError, match="unfinished"):
        oscred.load(path)

    store, whole = basins(axes=cells(3)), basins(axes=cells(3), store=None)
    assert_same(oscred.load(path), whole)
    assert store.fractions == whole.fractions and store.to_xarray().complete


def test_a_different_study_is_refused(basins, tmp_path):
    def other_radius(eps, phi0):
        return oscred.reset(dist.WrappedCauchy(R - 1e-8), eps, dist.Delta(phi0))

    def own(power):
        return oscred.Model(lambda t, z, p: (0.0, -(z[1] ** power)), 0.1)

    basins()
    changes = {"model": models.Bistable(0.11), "axes": cells(10), "rtol": 1e-9, "t_max": 5.0}
    for name, value in [*changes.items(), ("state", other_radius), ("state", cardioid_pulse)]:
        with pytest.raises(ValueError, match="different study"):
            basins(**{name: value})
    assert not agree(
        *(
            fingerprint(SystemFamily(own(n), pulse, {"eps": 0, "phi0": 0}, None, Settings()))
            for n in (1, 2)
        )
    )
    with pytest.raises(ValueError, match="not a store"):
        basins(store=tmp_path)


def test_a_scan_of_scattered_points_with_gradients_and_a_failure(tmp_path):
    points = oscred.Points(eps=[0.1, 0.2, 1.5], phi0=[1.0, 2.0, 3.0])

    def scan(**options):
        with pytest.warns(RuntimeWarning, match="1 of 3 points failed.*'eps': 1.5"):
            return oscred.scan(models.Bistable(), pulse, points, 1.0, gradient=True, **options)

    assert_same(scan(store=tmp_path / "scan.zarr").load(), scan())


def test_a_grid_too_large_for_memory_is_refused_with_the_option_to_use(basins):
    with pytest.raises(ValueError, match="store="):
        basins(axes={"eps": np.zeros(10**5), "phi0": np.zeros(10**5)}, store=None)


def cauchy(r):
    return dist.WrappedCauchy(r)


def nested(k):
    weights = jnp.array([k, 0.0])
    return jax.jit(lambda z: weights.sum() * z)


def branched(k):
    weights = np.array([k, 0.0])
    return lambda z: jax.lax.cond(z.real > -2, jax.jit(lambda: (weights * z).sum()), lambda: z)


@pytest.mark.parametrize("gain", [nested, branched])
def test_constants_deep_in_a_program_are_part_of_its_fingerprint(gain):
    def of(k):
        function = gain(k)
        model = oscred.Model(lambda t, z, p: (0.0, function(z[1])), 0.1)
        return fingerprint(SystemFamily(model, cauchy, {"r": 0}, None, Settings()))

    assert agree(of(0.1), of(0.1)) and not agree(of(0.1), of(0.1 + 1e-9))


@pytest.mark.slow
def test_what_no_fingerprint_can_see_is_found_by_computing_points_again(tmp_path):
    gain = [0.1]

    def forces(t, z, p):
        k = jax.pure_callback(lambda _: np.float64(gain[0]), t, t, vmap_method="sequential")
        return 0.0, k * z[1]

    job = oscred.Model(forces, 0.1), cauchy, {"r": [0.2, 0.5]}, 0.5
    oscred.scan(*job, store=tmp_path / "a.zarr")
    gain[0] = 0.9
    with pytest.raises(ValueError, match="2 of 2 stored points came out differently"):
        oscred.scan(*job, store=tmp_path / "a.zarr")


def test_its_own_job_is_resumed_after_an_upgrade(basins, tmp_path, monkeypatch):
    whole = basins().load()
    (tmp_path / "map.zarr/status/c/3/0").unlink()
    monkeypatch.setattr(jax, "__version__", "99.0")
    monkeypatch.setattr("oscred.io.store._ownership.agree", None)
    with pytest.raises(ValueError, match="came out differently"):
        basins(state=lambda eps, phi0: pulse(eps, phi0 + 0.7))
    assert_same(basins().load(), whole)


def flip_a_bit(file):
    data = bytearray(file.read_bytes())
    data[-6] ^= 1
    file.write_bytes(data)


@pytest.mark.parametrize("harm", [Path.unlink, lambda file: file.write_bytes(b""), flip_a_bit])
@pytest.mark.parametrize("name", ["z1_real", "gradient_eps", "status", "eps"])
def test_a_lost_or_damaged_chunk_is_noticed_and_computed_again(tmp_path, name, harm):
    def scan():
        axes, path = {"eps": [0.1, 0.2, 0.3], "phi0": [2.0]}, tmp_path / "scan.zarr"
        return oscred.scan(models.Bistable(), pulse, axes, 1.0, gradient=True, store=path)

    whole = (store := scan()).load()
    harm(max(file for file in (store.path / name / "c").rglob("*") if file.is_file()))
    assert store.missing == (name != "eps")
    with pytest.raises(ValueError, match=r"damaged\. Repeat the call"):
        store.load()
    assert_same(scan().load(), whole)


def test_values_reach_the_disk_before_the_status_that_vouches_for_them(basins, monkeypatch):
    events, write = [], zarr.Array.__setitem__

    def noted(array, where, values):
        events.append(array.basename)
        write(array, where, values)

    monkeypatch.setattr(zarr.Array, "__setitem__", noted)
    monkeypatch.setattr(
        "oscred.io.store._store.flush", lambda file, *_: events.append(file.parts[-4:])
    )
    basins(axes=cells(1))
    assert events[-6:] == [
        x for k in ("labels", "times", "status") for x in (k, (k, "c", "0", "0"))
    ]


def test_the_loser_of_a_race_to_create_a_store_finishes_too(basins, monkeypatch):
    rename = Path.rename

    def overtaken(source, target):
        monkeypatch.setattr(Path, "rename", rename)
        basins()
        rename(source, target)

    monkeypatch.setattr(Path, "rename", overtaken)
    assert_same(basins().load(), basins(store=None))


@pytest.mark.slow
@pytest.mark.parametrize(
    "names", [("K/2", "result"), ("status", "settings"), ("K", "k"), ("..", "gradient_..")]
)
def test_any_name_of_an_axis_makes_the_round_trip(tmp_path, names):
    def state(**point):
        return pulse(*(point[name] for name in names))

    job = models.Bistable(), state, dict(zip(names, ([0.1, 0.3], [2.0]), strict=True)), 1.0
    result = oscred.scan(*job, gradient=True)
    result.save(tmp_path / "scan.nc")
    store = oscred.scan(*job, gradient=True, store=tmp_path / "scan.zarr")
    assert_same(oscred.load(tmp_path / "scan.nc"), result)
    assert_same(store.load(), result)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.complex128])
@pytest.mark.parametrize("size", [5, 100_000])
def test_a_fingerprint_overlooks_the_last_bit_and_nothing_more(rng, size, dtype):
    x = rng.normal(size=size).astype(dtype)
    rounded = x * (1 + np.finfo(dtype).eps * rng.choice([-1, 1], size)).astype(dtype)
    assert (rounded != x).any() and agree(fingerprint(x), fingerprint(rounded))
    changed, swapped = x.copy(), x.copy()
    changed[3] += 1e-2 if dtype == np.float32 else 1e-7
    swapped[:2] = x[1::-1]
    for other in (changed, swapped, x.reshape(5, -1)):
        assert not agree(fingerprint(x), fingerprint(other))


def test_a_store_resumes_with_the_axis_of_another_processor(tmp_path):
    def scan(eps):
        return oscred.scan(
            models.Bistable(), uniform_pulse, {"eps": eps}, 1.0, store=tmp_path / "a"
        )

    eps = np.geomspace(0.01, 0.9, 300)
    assert_array_equal(scan(eps).load().z1, scan(np.nextafter(eps, 1)).load().z1)


@pytest.mark.parametrize("shape", [(256, 256), (7, 100), (1000,)])
def test_each_of_many_processes_gets_a_piece_of_a_small_store(shape):
    assert np.prod(np.ceil(np.divide(shape, _chunks(shape, processes=100)))) >= 100
