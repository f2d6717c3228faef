"""The folder in which compiled code outlives a process. A fault in it only ever costs time.

Loading an entry runs what it holds. So it is read only if the folder and the file both belong to
the user and no one else can write to them.
"""

import contextlib
import hashlib
import math
import os
import re
import stat
import tempfile
from pathlib import Path
from typing import NamedTuple

import platformdirs

_DEFAULT_MEGABYTES = 500
_CHECKSUM_BYTES = 32
# Nothing else is ever deleted, since the folder may be any that the user names.
_OWN_FILE = re.compile(r"[0-9a-f]{64}\.(entry|\w+\.part)")
# Trimming looks at every file. So a process does it at its first write, and then only when it has
# added this share of the limit.
_OVERSHOOT = 0.01
_written_since_trimming: dict[Path, float] = {}  # bytes, by folder


class Cache(NamedTuple):
    """Entries by their keys, which are SHA-256 digests. `limit` is in bytes."""

    folder: Path
    limit: float

    @staticmethod
    def open() -> "Cache | None":
        """As the environment says now. None if it is off, cannot be made or is not private."""
        limit, folder = _limit(), _folder()
        if folder is not None and limit:
            with contextlib.suppress(OSError):
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                return Cache(folder, limit) if _is_private(folder.stat()) else None
        return None

    def read(self, key: str) -> bytes | None:
        """None for an entry that is missing, damaged or not the user's own."""
        path = self.folder / f"{key}.entry"
        try:
            with path.open("rb") as file:
                if not _is_private(os.fstat(file.fileno())):
                    return None
                checksum, content = file.read(_CHECKSUM_BYTES), file.read()
        except OSError:
            return None
        with contextlib.suppress(OSError):
            os.utime(path)  # what is in use is the last to go
        return content if checksum == _checksum(key, content) else None

    def write(self, key: str, content: bytes) -> None:
        """In one step, so that another process reads all of the entry or none."""
        if len(content) + _CHECKSUM_BYTES > self.limit:
            return
        with contextlib.suppress(OSError):
            descriptor, name = tempfile.mkstemp(".part", f"{key}.", self.folder)
            try:
                with os.fdopen(descriptor, "wb") as file:
                    file.write(_checksum(key, content) + content)
                os.replace(name, self.folder / f"{key}.entry")
            finally:
                Path(name).unlink(missing_ok=True)
            written = _written_since_trimming.get(self.folder, math.inf) + len(content)
            is_due = written > _OVERSHOOT * self.limit
            _written_since_trimming[self.folder] = 0 if is_due else written
            if is_due:
                self._trim()

    def _trim(self) -> None:
        files = []
        for entry in os.scandir(self.folder):
            with contextlib.suppress(FileNotFoundError):  # another process is trimming too
                if _OWN_FILE.fullmatch(entry.name):
                    files.append((entry.stat().st_mtime_ns, entry.stat().st_size, entry.path))
        total = 0
        for _, size, path in sorted(files, reverse=True):
            if (total := total + size) > self.limit:
                Path(path).unlink(missing_ok=True)


def _folder() -> Path | None:
    named = os.environ.get("OSCRED_CACHE", "")
    is_jax_off = os.environ.get("JAX_ENABLE_COMPILATION_CACHE", "").lower() in ("0", "false")
    if named.lower() in ("0", "off", "false", "no") or (is_jax_off and not named):
        return None
    if named:
        return Path(named).expanduser()
    if (of_jax := os.environ.get("JAX_COMPILATION_CACHE_DIR")) is not None:
        return Path(of_jax).expanduser() / "oscred" if of_jax and "://" not in of_jax else None
    return platformdirs.user_cache_path("oscred") / "programs"


def _limit() -> float:
    text = os.environ.get("OSCRED_CACHE_MB") or _DEFAULT_MEGABYTES
    with contextlib.suppress(ValueError):
        if float(text) >= 0:
            return 1e6 * float(text)
    raise ValueError(f"OSCRED_CACHE_MB must be a number of megabytes, such as 500; got {text!r}.")


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):  # Windows keeps a user's cache folder private by itself
        return True
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
