import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import references as known
from numpy.testing import assert_allclose

import oscred
from oscred.cli._shared import template


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_help_and_phases_do_not_import_jax(tmp_path):
    (tmp_path / "a.csv").write_text("1\n2\n")
    code = f"""
import sys
from oscred.cli import main
for arguments in (["--help"], ["basin", "--help"], ["phases", {str(tmp_path / "a.csv")!r}]):
    try:
        main(arguments)
    except SystemExit as end:
        assert not end.code and "jax" not in sys.modules
"""
    assert "optimize" in python(code)


@pytest.mark.parametrize(
    ("setting", "dtype"), [({}, "float64"), ({"JAX_ENABLE_X64": "0"}, "float32")]
)
def test_float64_is_on_unless_the_user_has_chosen(setting, dtype):
    assert (
        python("import oscred, jax; print(jax.numpy.result_type(float))", **setting).strip()
        == dtype
    )


def test_basin_writes_a_map_and_a_picture_and_replaces_neither(command):
    out, err = command("basin --size 64")
    assert "incoherence" in out and not err
    assert (oscred.load("map.nc").labels == 0).sum() == 1514
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")
    Path("map.nc").unlink()
    assert "map.png exists already" in command("basin", code=2)[1]


@pytest.mark.slow
def test_simulate_and_optimize(command):
    command("simulate --at phi0=pi")
    assert oscred.load("run.nc").coherence[-1] > 0.94 and Path("run.png").exists()
    found = json.loads(command("optimize --json")[0])
    assert found["verified"] and found["format_version"] == 1
    assert_allclose(
        [found["cost"], found["params"]["phi0"] / 1e3], [known.LEAST_RESET, 1.6915e-3], atol=1e-5
    )

    command("optimize -o whole.nc")
    assert oscred.load("whole.nc").cost == found["cost"] and Path("whole.png").exists()

    Path("weak.toml").write_text(found["study"].replace("to = 1,", "to = 0.05,"))
    assert "No reset" in command("optimize weak.toml", code=1)[0]
    assert json.loads(Path("reset.json").read_text())["cost"] is None


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ("basin missing.toml", "missing.toml does not exist"),
        ("basin -o map.txt", ".nc"),
        ("basin -o nowhere/map.nc", "folder nowhere"),
        ("basin --size 0", "--size"),
        ("basin --size 20000", "-o map.zarr"),
        ("basin --distributed", "--coordinator"),
        ("simulate --at epsilon=0.1", "did you mean 'eps'"),
        ("simulate --at eps=2", "`fraction`"),
        ("phases .", "folder"),
        ("bassin", "bassin"),
    ],
)
def test_a_mistake_exits_with_two_and_one_line(command, arguments, reason):
    out, err = command(arguments, code=2)
    assert not out and err.count("\n") == 1 and reason in err
    assert not list(Path().iterdir())


def test_results_print_on_a_console_without_unicode():
    code = """
import oscred
found = oscred.find_attractors(oscred.models.Bistable())
state = lambda φ: oscred.distributions.Delta(φ)
print(found, found[1].name, oscred.basin_map(oscred.models.Bistable(), state, {"φ": [0.0]}))
"""
    assert python(code, PYTHONIOENCODING="cp1252").count("|Z1| = 0.948") == 3


@pytest.mark.parametrize(
    ("name", "start"), [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("a.svg", b"<?xml")]
)
def test_the_output_may_be_a_picture(command, tmp_path, name, start):
    assert f"Wrote {name}." in command(f"simulate -o {name} --frame turning").out
    [file] = tmp_path.iterdir()
    assert file.read_bytes().startswith(start)
    assert "exists already" in command(f"simulate -o {name}", code=2).err


def test_the_output_may_be_a_table(command):
    def table(name):
        with open(name, encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        return {key: [row[key] for row in rows] for key in rows[0]}

    for arguments in ("basin -q --size 4", "simulate"):
        for suffix in ("nc", "csv"):
            command(f"{arguments} -o {arguments[:5]}.{suffix}")
    basins, columns = oscred.load("basin.nc"), table("basin.csv")
    assert columns["attractor"] == [basins.names[k] for k in basins.labels.ravel()]
    assert [*map(float, columns["eps"][::4])] == basins.axes["eps"].tolist()
    assert [*map(float, columns["phi0"][:4])] == basins.axes["phi0"].tolist()
    assert [*map(float, table("simul.csv")["z1_imag"])] == pytest.approx(
        oscred.load("simul.nc").moment(1).imag.tolist()
    )


def test_a_table_has_no_name_twice_and_opens_in_excel(command, tmp_path):
    (tmp_path / "study.toml").write_text(template().replace("eps", "time").replace("phi0", "time_"))
    command("basin study.toml -q --size 2 -o map.csv")
    header = "\ufefftime,time_,label,attractor,time__,status"
    assert (tmp_path / "map.csv").read_text("utf-8").splitlines()[0] == header
    command("simulate -o run.csv")
    assert (tmp_path / "run.csv").read_bytes().startswith(b"t,coherence")
