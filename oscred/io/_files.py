"""Write files so that they appear whole or not at all, and replace nothing by accident."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path


def require_writable(path: Path, overwrite: bool, how: str = "overwrite=True") -> None:
    """Fail now for what would fail at the end of a long computation."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the name of a file.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists already. Choose another name, or pass {how}.")
    require_folder(path.parent)


def require_folder(folder: Path) -> None:
    if not folder.is_dir():
        raise FileNotFoundError(f"The folder {folder} does not exist; create it first.")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"The folder {folder} is not writable; choose another.")


def require_file(path: Path, largest: int) -> None:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist.")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give the name of a file.")
    if path.stat().st_size > largest:
        raise ValueError(f"{path} is larger than the limit of {largest / 1e6:,.0f} MB.")


@contextlib.contextmanager
def atomically(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary name to write to, and move that file to `path` if all went well."""
    require_writable(path, overwrite)
    temporary = path.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        require_writable(path, overwrite)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
