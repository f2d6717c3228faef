"""Write files so that they appear whole or not at all, and replace nothing by accident."""

import contextlib
import os
import uuid
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

Writer = Callable[[Path], object]  # writes one file, at the path that it is given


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
        with contextlib.suppress(*([OSError] if is_folder else [])):
            descriptor = os.open(path, os.O_RDONLY if is_folder else os.O_RDWR)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def write_whole(
    writers: Mapping[Path, Writer], overwrite: bool, folder: Path | None = None
) -> None:
    """Write all these files, or none of them.

    Each is written under a temporary name, in `folder` or beside its place. They take their places
    only once all are on the disk.
    """
    temporaries = {
        path: (folder or path.parent) / f".{uuid.uuid4().hex[:12]}{path.suffix}" for path in writers
    }
    try:
        for path, write in writers.items():
            require_writable(path, overwrite)
            with naming_failures(path):
                write(temporaries[path])
                flush(temporaries[path])
        for path in writers:  # another process may have made one in the meantime
            require_writable(path, overwrite)
        for path, temporary in temporaries.items():
            temporary.replace(path)
        flush(*{path.parent for path in writers})
    finally:
        for temporary in temporaries.values():
            temporary.unlink(missing_ok=True)


def text_writer(text: str) -> Writer:
    return lambda path: path.write_text(text, encoding="utf-8")


@contextlib.contextmanager
def naming_failures(path: Path) -> Iterator[None]:
    """The system's errors name no file, as for a full disk, or only a temporary one."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
