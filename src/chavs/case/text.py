"""Text files as people save them, in any common encoding and with any line ending."""

import codecs
import os
import re
from pathlib import Path

from ..errors import CaseError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def printable(path: Path) -> str:
    """Return a path as text, also if its name is not UTF-8."""
    return os.fsencode(path).decode(errors="replace")


def read_text(path: Path, limit: int) -> str:
    """Read a text file of at most `limit` bytes, with plain line ends and spaces."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise CaseError(f"{path}: {reason.lower()}; check the name and the folder") from None
    if len(data) > limit:
        raise CaseError(f"{path}: larger than the limit of {limit:,} bytes; is it the right file?")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data.count(0) > len(data) / 4:  # UTF-16 without its mark
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    text = re.sub("\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))
    if re.search("[\x00-\x08\x0e-\x1f]", text):
        raise CaseError(f"{path}: not a text file; save it as plain text (UTF-8)")
    text = re.sub(r"(?m)^```\w* *$", "", text)  # copied from Markdown with its fence
    return text.replace("\u00a0", " ").replace("\u202f", " ")
