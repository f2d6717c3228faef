"""Text as people type it, and what the words of a header mean."""

import re
import unicodedata

PHASE_WORDS = {
    *("phase", "phases", "acrophase", "angle", "angles", "direction", "dir", "heading"),
    *("bearing", "azimuth", "theta", "phi", "θ", "φ"),
}
TIME_WORDS = {"time", "times", "peak", "peaks", "onset"}
INDEX_WORDS = {"#", "index", "idx", "id", "row", "no", "nr", "num", "unnamed", "obs", "i"}
# A column that is named for what was measured holds its numbers, if they are whole.
SUBJECT_WORDS = {
    *("cell", "neuron", "roi", "well", "subject", "animal", "mouse", "patient", "sample", "trial"),
    "oscillator",
}
WEIGHT_WORDS = {"w", "n", "f", "weight", "weights", "count", "counts", "freq", "frequency"}

_LOOKALIKES = str.maketrans(
    {"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": None, "’": "'"}
)
_LOOKALIKES |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # full-width forms


def tidy(cell: str) -> str:
    """In lower case and without padding, or the marks that keep a spreadsheet's cell as text."""
    cell = unicodedata.normalize("NFC", cell.translate(_LOOKALIKES)).strip().casefold()
    return cell.removeprefix("=").strip("\"' ") if cell.startswith(('="', "'", '"')) else cell


def words(name: str) -> list[str]:
    # "degC" is one word, and no angle; "peakTime" is two.
    parted = re.sub(r"(?<=[a-z])(?<!deg)(?=[A-Z])", " ", name)
    return re.findall(r"hh:mm(?::ss)?|°[cftmn]\b|[°º˚#%]|[^\W\d_]+", tidy(parted))


def shape(label: str) -> str:
    """What labels of one series share: "cell 12" and "cell 7", or "A" and "B"."""
    label = re.sub(r"[^\W\d_]{2,}", "w", label.strip())
    return re.sub(r"\d+", "9", re.sub(r"[A-Z]", "A", re.sub(r"[a-vx-z]", "a", label)))
