"""From bytes to text.

A code page is taken only on evidence. Statistical detectors mistake one for another on the few
words of a header, and a unit that came out garbled would be overlooked.
"""

import codecs
import re
import unicodedata
from collections.abc import Sequence

UNKNOWN_ENCODING = (
    "The file is not UTF-8, and does not show its encoding; name it with --encoding, such as "
    "shift_jis, gbk, big5, euc_kr, cp1251 (Cyrillic), cp1250 (Central European) or "
    "cp1252 (Western)."
)
BY_PANDAS = "or load it with pandas and pass its columns as Series to storage_env.data.from_pandas"

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    rb"%PDF": "a PDF; download the data as CSV or .xlsx",
    rb"PAR1": "a Parquet file; save it as CSV",
    rb"(?s).{257}ustar": "a tar archive; unpack it first",
    rb"(?i)\W*<(!doctype|html|table|\?xml)": "HTML or XML; open it and save it as CSV or .xlsx",
    rb'(\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*")': "JSON; download the data as CSV",
    rb"\W*(100,NEM1[23],|200,\w{10},.*\s+300,\d{8},)": "NEM12 meter data; export a plain table",
}
_CODE_PAGES = (
    *("cp932", "gb18030", "cp949", "cp950", "euc_jp", "cp1251", "koi8_r", "cp866", "cp1250"),
    *("cp1254", "cp1253", "cp1257", "cp1255", "cp1256", "cp874", "cp850", "mac_roman"),
)
# Microsoft's supersets, which files that go by these names nearly always use.
_SUPERSETS = {"shift_jis": "cp932", "gb2312": "gb18030", "euc_kr": "cp949", "big5": "cp950"}
# Words that most exports in these scripts hold, and that no wrong code page makes by chance.
_COMMON_WORDS = re.compile(
    "日時|時刻|日付|年月日|時間|単位|時段|时间|日期|时刻|单位|千瓦|兆瓦|일시|날짜|시간|단위"
    "|дата|время|квт|мвт"
)
# What Windows-1252 makes of Western text: symbols and letters alone or in pairs. Some letters are
# Western only in one place of a word, and elsewhere come from Czech, Polish or Turkish.
_LETTER = "[àáâãäåæçèéêëíîïñóôõöøúûüßÀÁÂÄÅÆÇÈÉÊÍÎÑÓÔÖØÚÜ]"
_WESTERN = re.compile(
    rf"(?<![^\0-\x7f])(?:{_LETTER}{{1,2}}|[ìòù³¹](?![a-z])|(?<!\w)[¿¡£]|[œŒ](?=[ui])"
    r"|[°º²µ€§©®±×·«»–—‘’“”„…•´\xa0]{1,2})(?![^\0-\x7f])"
)


class OtherFormatError(ValueError):
    """The file is in a known format that holds no plain table."""


def fold(name: str) -> str:
    """Return a name without what does not matter: letter case, padding and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("\u200b", "").split())


def to_utf8(content: bytes, encoding: str | None, words: Sequence[str], notes: list[str]) -> bytes:
    """Return the text as UTF-8, with Unix line ends and no byte-order mark.

    If the encoding cannot be told, each character outside ASCII becomes U+FFFD.
    """
    for signature, description in _OTHER_FORMATS.items():
        if re.match(signature, content[:300]):
            raise OtherFormatError(f"The file is {description}.")
    if encoding := encoding or _marked_encoding(content):
        text = _decoded(content, encoding) or _decoded(
            content, _SUPERSETS.get(codecs.lookup(encoding).name, encoding)
        )
        if text is None:
            raise ValueError(
                f"The file is not valid {encoding}; name its encoding with --encoding."
            )
        content = text.encode(errors="replace")
    elif not content.isascii() and _decoded(content, "utf-8") is None:
        content = _from_code_page(content, words, notes).encode()
    if not content.isascii():
        content = content.replace(codecs.BOM_UTF8, b"")
    content = content.rstrip(b"\x00\x1a")
    if b"\x00" in content:
        raise ValueError("The file is not CSV, text or a workbook: it holds binary data.")
    if b"\r" in content:
        only_in_pairs = b"\r\r\n" in content[:10_000] or not re.search(b"\r(?!\n)", content)
        content = content.replace(b"\r", b"") if only_in_pairs else re.sub(b"\r\n?", b"\n", content)
    return content


def _decoded(content: bytes, encoding: str) -> str | None:
    try:
        return content.decode(encoding)
    except UnicodeError:
        return None


def _from_code_page(content: bytes, words: Sequence[str], notes: list[str]) -> str:
    """Find the code page under which the words that were asked for appear, or else common ones."""
    lines = dict.fromkeys(line for line in content.splitlines() if not line.isascii())
    sample = b"\n".join(list(lines)[:1000])
    western = _WESTERN.sub("", _decoded(sample, "cp1252") or "\ufffd").isascii()
    pages = ("cp1252", *_CODE_PAGES) if western else (*_CODE_PAGES, "cp1252")
    texts = {page: fold(_decoded(sample, page) or "") for page in pages}
    asked = [fold(word) for word in words if not word.isascii()]
    likely = [page for page in pages if any(word in texts[page] for word in asked)]
    likely += [page for page in pages if _COMMON_WORDS.search(texts[page])] + ["cp1252"] * western
    for page in likely:
        if text := _decoded(content, page):
            notes.append(f"Not UTF-8, so read as {page}; if names look wrong, give --encoding.")
            return text
    notes.append("Not UTF-8, so only its ASCII text was read; --encoding gives the rest.")
    return content.decode("ascii", errors="replace")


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
