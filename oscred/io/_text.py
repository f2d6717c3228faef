"""Text files in whatever encoding people save them."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes) -> tuple[str, str | None]:
    """The text with plain line ends, and the name of its encoding if that had to be guessed."""
    encoding, guessed = _declared(data), None
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is not None:
            raise ValueError(
                f"it is damaged: byte {error.start} is not valid {encoding}."
            ) from None
        guessed = _legacy(data)
        text = data.decode(guessed, errors="replace")
    text = text.rstrip("\x1a").replace("\ufeff", "")
    if "\0" in text:
        raise ValueError("it is not a text file.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text, guessed


def _declared(data: bytes) -> str | None:
    """By a byte-order mark, or by the zero bytes that UTF-16 gives to digits."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = (data[start:2000:2].count(0) for start in (0, 1))
    if max(even, odd) > max(len(data[:2000]) / 4, 10 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _legacy(data: bytes) -> str:
    # Lone accents and degree signs are too little to detect anything from.
    if not re.search(rb"[\x80-\xff]{3}", data):
        return "cp1252"
    import charset_normalizer

    match = charset_normalizer.from_bytes(data[:100_000]).best()
    return "cp1252" if match is None else match.encoding
