"""From a path to text, within the size limit."""

import codecs
from pathlib import Path

MAX_BYTES = 500_000_000

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as plain .xlsx or CSV",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"%PDF": "a PDF; download the data as CSV or .xlsx",
    b"PAR1": "a Parquet file; save it as CSV",
}


def check_size(size: int, subject: str) -> None:
    """Refuse more than MAX_BYTES. `subject` opens the sentence, such as "x.csv holds"."""
    if size > MAX_BYTES:
        raise ValueError(
            f"{subject} more than the limit of {MAX_BYTES / 1e6:g} MB; "
            "export fewer columns or a shorter period."
        )


def read_bytes(path: Path) -> bytes:
    """Return the file's content, without reading one that is too large."""
    try:
        check_size(path.stat().st_size, f"{path} holds")
        with path.open("rb") as file:
            # A pipe reports no size.
            content = file.read(-1 if path.is_file() else MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from error
    check_size(len(content), f"{path} holds")
    return content


def to_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """Return the text as UTF-8, with Unix line ends and no byte-order mark."""
    for signature, description in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise ValueError(f"The file is {description}.")
    encoding = encoding or _marked_encoding(content)
    if encoding or not content.isascii():
        content = _decode(content, encoding, notes).replace("\ufeff", "").encode(errors="replace")
    content = content.rstrip(b"\x00\x1a")
    if b"\x00" in content:
        raise ValueError("The file is not CSV, text or .xlsx: it holds binary data.")
    if b"\r\r\n" in content[:10_000]:
        content = content.replace(b"\r", b"")
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def _decode(content: bytes, encoding: str | None, notes: list[str]) -> str:
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise ValueError(
                f"The file is not valid {encoding}; name its encoding with --encoding."
            ) from error
    # Legacy code pages agree on digits and punctuation, so only names can come out wrong.
    notes.append("Not UTF-8, so read as Windows-1252; if names look wrong, give --encoding.")
    return content.decode("cp1252", errors="replace")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # UTF-16 without a mark shows as a zero in every other byte.
    start = content[:400]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
