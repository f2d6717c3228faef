"""A limit on the size of files stands in for a full disk."""

import contextlib
from pathlib import Path

import pytest

import oscred

resource = pytest.importorskip("resource")


@contextlib.contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def files():
    return {path: path.read_bytes() for path in Path().rglob("*")}


@pytest.mark.parametrize("name", ["map.nc", "map.png", "map.csv", "map.zarr"])
def test_it_gives_one_line_and_changes_nothing(command, name):
    command("basin -q --size 4 -o old.nc")
    for path in Path().iterdir():
        path.rename(path.with_stem("map"))
    old = files()
    # There is room for the result, but not for the picture that follows it.
    with room_for(len(old[Path("map.nc")]) + 4000 if name == "map.png" else 500):
        output = name.replace("png", "nc")
        [line] = command(f"basin -q --size 8 --force -o {output}", code=2).err.splitlines()
    assert name in line and "too large" in line and files() == old
    assert oscred.load("map.nc").labels.shape == (4, 4)
