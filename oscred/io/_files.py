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


def flush(*paths: Path) -> None:
    """Wait until these files and folders are on the disk, so that a power cut leaves them."""
    for path in paths:
        is_folder = path.is_dir()
        # Windows and some network file systems cannot do this for a folder.
        with contextlib.suppress(*[OSError] * is_folder):
            descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


@contextlib.contextmanager
def atomically(path: Path, overwrite: bool, folder: Path | None = None) -> Iterator[Path]:
    """Yield a temporary name to write to, and move that file to `path` if all went well."""
    require_writable(path, overwrite)
    temporary = (folder or path.parent) / f".{uuid.uuid4().hex[:12]}{path.suffix}"
    try:
        yield temporary
        flush(temporary)
        require_writable(path, overwrite)
        temporary.replace(path)
        flush(path.parent)
    finally:
        temporary.unlink(missing_ok=True)
