"""Text files as people save them."""

import json

from bs4 import UnicodeDammit


def decode(data: bytes, encoding: str | None = None) -> tuple[str, str | None]:
    """The text with plain line ends, and the name of its code page if that had to be assumed.

    Without an `encoding` it is Unicode, or else in the Western code page. A table of numbers has
    too few letters to tell one code page from another.
    """
    if encoding is None:
        decoded = UnicodeDammit(data, user_encodings=[json.detect_encoding(data), "cp1252"])
        text, used = decoded.unicode_markup or "", decoded.original_encoding or "utf-8"
        assumed = None if used.startswith("utf") else used
    else:
        try:
            text, assumed = data.decode(encoding), None
        except (LookupError, UnicodeError, TypeError) as error:
            raise ValueError(f"--encoding {encoding!r} cannot read it: {error}.") from None
    text = text.rstrip("\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise ValueError("it is not a text file, or it is damaged.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, assumed
