"""Warnings that an answer may be wrong or incomplete."""

import contextlib
import sys
import warnings
from pathlib import Path

from oscred._support._activity import make_room

_OURS = str(Path(__file__).parent.parent), contextlib.__file__  # which runs some of our decorators


def warn(message: str) -> None:
    """A `RuntimeWarning` that points at the user's line."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(_OURS):
        level, frame = level + 1, frame.f_back
    make_room()
    warnings.warn(message, RuntimeWarning, stacklevel=level)
