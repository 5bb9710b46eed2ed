"""Decodes text files as editors, spreadsheets and loggers save them."""

import codecs
import re
import unicodedata
from pathlib import Path
from typing import BinaryIO

from daq.errors import InputError

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a workbook or a zip archive; save or unpack it as text",
    b"\xd0\xcf\x11\xe0": "an Office document; save it as text",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"PAR1": "a Parquet file, not text",
    b"SQLite format 3": "a database, not text",
    b"%PDF-": "a PDF document, not text",
    b'"TOB': "a binary Campbell table; convert it to TOA5 with CardConvert",
}
_CONTROL_BYTES = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
# Western words have an accent or two in a row; other scripts have runs, or bytes that Windows-1252 has no use for.
_OTHER_CODE_PAGE = re.compile(r"[\udc81\udc83\udc8d\udc8f\udc90\udc9d]|(?=.{0,2}[\udc80-\udcff])[^\0-\x7f]{3}")
_SNIFF_BYTES = 4096

WINDOWS_FALLBACK = "pvstand-cp1252"
"""A codec error handler that reads stray bytes as Windows-1252, the code page in which °, µ and ² usually arrive."""


def _decode_as_windows(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(WINDOWS_FALLBACK, _decode_as_windows)


def open_binary(path: Path) -> BinaryIO:
    """Open a user's file, or raise `InputError` saying why it cannot be read."""
    try:
        return path.open("rb")
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def detect_encoding(path: Path, head: bytes) -> str:
    """The codec for a file that starts with `head`; raises `InputError` if it is not text."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    for signature, description in _SIGNATURES.items():
        if head.startswith(signature):
            raise InputError(f"{path} is {description}")
    sample = head[:_SNIFF_BYTES].rstrip(b"\0")
    even_nuls, odd_nuls = sample[0::2].count(0), sample[1::2].count(0)
    if max(even_nuls, odd_nuls) > len(sample) / 4 and min(even_nuls, odd_nuls) < len(sample) / 40:
        return "utf-16-le" if odd_nuls > even_nuls else "utf-16-be"
    if b"\0" in sample.partition(b"\n")[0] or len(_CONTROL_BYTES.findall(sample)) > len(sample) / 50:
        raise InputError(f"{path} is not a text file")
    return "utf-8-sig"


def read_text(path: Path | str, max_bytes: int) -> str:
    """The whole of a small text file, with `\\n` line ends and no byte-order mark.

    Reads UTF-8, UTF-16 and UTF-32; bytes that are none of these are taken as Windows-1252.
    Raises `InputError` if the file is missing, unreadable, binary, larger than `max_bytes`, or
    plainly in another code page outside its `#` comments.
    """
    path = Path(path)
    with open_binary(path) as file:
        content = file.read(max_bytes + 1)
    if len(content) > max_bytes:
        raise InputError(f"{path} is larger than {max_bytes:,} bytes, the limit for this kind of file")
    encoding = detect_encoding(path, content)
    if encoding == "utf-8-sig":
        _refuse_other_code_pages(path, content)
    text = content.decode(encoding, WINDOWS_FALLBACK)
    # DOS editors end a file with Ctrl-Z, and a power cut can pad it with NULs.
    text = re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a\0"))
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    # macOS may save é as e and an accent, which would make another name of a site's.
    return unicodedata.normalize("NFC", text)


def _refuse_other_code_pages(path: Path, content: bytes) -> None:
    for number, line in enumerate(content.splitlines(), 1):
        if _OTHER_CODE_PAGE.search(line.partition(b"#")[0].decode("utf-8-sig", "surrogateescape")):
            raise InputError(f"{path}, line {number}: the encoding is an unknown code page; save the file as UTF-8")
