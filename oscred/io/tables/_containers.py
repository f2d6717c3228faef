"""Files that hold named arrays, or another file: npy, npz, mat, HDF5 and gzip."""

import contextlib
import gzip
import math
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal

import h5py
import numpy as np
import scipy
from numpy.typing import NDArray

from oscred._support._console import listed
from oscred.io.tables._rows import too_many

_DAMAGED = ValueError, TypeError, EOFError, OSError, zlib.error, zipfile.BadZipFile


@contextlib.contextmanager
def unpacked(path: Path, largest: int) -> Iterator[Path]:
    """The file itself, or what gzip holds, up to so many bytes."""
    if not _first_bytes(path).startswith(b"\x1f\x8b"):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder, gzip.open(path) as source:
        with (inner := Path(folder) / "unpacked").open("wb") as target:
            try:
                while target.tell() <= largest and (piece := source.read(2**24)):
                    target.write(piece)
            except (EOFError, gzip.BadGzipFile, zlib.error):
                raise ValueError("it is a damaged gzip file.") from None
        if inner.stat().st_size > largest:
            raise ValueError(f"it unpacks to more than {largest:,} bytes, which is the limit.")
        yield inner


def kind_of(path: Path) -> Literal["array", "workbook", "text"]:
    """By its first bytes, whatever its name."""
    magic = _first_bytes(path)
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if magic.startswith(b"PK\x03\x04"):  # the name of the first member follows
        return "array" if b".npy" in magic else "workbook"
    is_array = magic.startswith((b"\x93NUMPY", b"MATLAB 5.0 MAT", b"MATLAB 7.3 MAT", b"\x89HDF"))
    return "array" if is_array else "text"


def arrays_in(path: Path, most: float) -> dict[str, NDArray]:
    """By their names. That of an npy file has none. Together they may hold `most` values."""
    try:
        if _first_bytes(path).startswith(b"\x93NUMPY"):
            return {"": np.load(path, mmap_mode="r", allow_pickle=False)}
        read = _of_hdf5 if h5py.is_hdf5(path) else _of_npz if zipfile.is_zipfile(path) else _of_mat
        size, arrays = read(path, most)
    except (*_DAMAGED, scipy.io.matlab.MatReadError) as error:
        raise ValueError(
            "it is damaged, or holds Python objects. Save an array of floats."
        ) from error
    if size > most:
        raise too_many(size, most)
    return {k: x for k, x in arrays.items() if x.size > 1 and x.dtype.kind in "iufcV"}


def chosen_array(arrays: Mapping[str, NDArray], name: str | None) -> NDArray:
    """The only one, or that which `--sheet` names."""
    if name is None and len(arrays) == 1:
        return next(iter(arrays.values()))
    if name is not None and name.lstrip("/") in arrays:
        return arrays[name.lstrip("/")]
    if "" in arrays:  # an npy file has no names
        return arrays[""]
    if not arrays:
        raise ValueError("it holds no array of numbers.")
    choices = listed([f"{key} {x.shape}" for key, x in arrays.items()])
    raise ValueError(f"it holds the arrays {choices}. Choose one with --sheet.")


def _first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(128)


def _of_hdf5(path: Path, most: float) -> tuple[int, dict[str, NDArray]]:
    with h5py.File(path) as file:
        names: list[str] = []
        file.visit(names.append)
        sets = {k: x for k in names if isinstance(x := file[k], h5py.Dataset) and x.size}
        size = sum(x.size or 0 for x in sets.values())
        # MATLAB keeps its matrices column by column, behind a header of its own.
        order = np.transpose if file.userblock_size else np.asarray
        return size, {k: order(x[()]) for k, x in sets.items() if size <= most}


def _of_npz(path: Path, most: float) -> tuple[int, dict[str, NDArray]]:
    with np.load(path, allow_pickle=False) as file:
        size = sum(member.file_size for member in file.zip.infolist()) // 8
        return size, dict(file) if size <= most else {}


def _of_mat(path: Path, most: float) -> tuple[int, dict[str, NDArray]]:
    size = sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(path))
    return size, _flat(scipy.io.loadmat(path, simplify_cells=True)) if size <= most else {}


def _flat(struct: Mapping[str, Any], prefix: str = "") -> dict[str, NDArray]:
    """The fields of MATLAB's structures are named as in `data.signals`."""
    arrays = {}
    for name, value in struct.items():
        if isinstance(value, dict):
            arrays |= _flat(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray):
            arrays[prefix + name] = value
    return arrays
