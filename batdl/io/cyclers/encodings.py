"""Text as it was saved: its encoding, and lines that a spreadsheet wrapped in quotes."""

from __future__ import annotations

import codecs
import re

_IN_QUOTES = re.compile(rb'(?m)^"((?:[^"\r\n]|"")*+)"[,;\t]*(?=\r?$)')


def wide_encoding(head: bytes) -> str:
    """The encoding of a file that starts with these bytes, if it is UTF-16 or UTF-32."""
    if head.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    for encoding, pair in (("utf-16-le", rb"[\t-~]\x00"), ("utf-16-be", rb"\x00[\t-~]")):
        if re.match(rb"(%b){8}" % pair, head):
            return encoding
    return ""


def guess_encoding(data: bytes) -> str:
    """UTF-8 if the bytes allow it, and otherwise the likeliest code page.

    A table holds too few words for a statistical guess, so the Chinese, Japanese and Western code
    pages are told by the bytes that their common characters use.
    """
    if data.isascii() or _decoded(data, "utf-8"):
        return "utf-8"
    lines = [line for line in data.splitlines() if not line.isascii()][:300]
    if 2 * sum(bool(_decoded(line, "utf-8")) for line in lines) > len(lines):  # a stray byte
        return "utf-8"
    sample = b"\n".join(lines)
    if (text := _decoded(sample, "gb18030")) and _common(text, "gb2312", b"\xa1", b"\xd8"):
        return "gb18030"
    text = _decoded(sample, "cp932")
    telling = re.search(r"[^\0-\x7f]{2}", text) or not _decoded(sample, "cp1252")
    if text and telling and _common(text, "cp932", b"\x81", b"\x99"):
        return "cp932"
    if not re.search(rb"[\x80-\xff]{4}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample).best()
    return best.encoding if best else "cp1252"


def _decoded(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return ""


def _common(text: str, encoding: str, low: bytes, high: bytes) -> bool:
    """Whether most characters beyond ASCII lie in this range of the encoding."""
    codes = [each.encode(encoding, "ignore") for each in text if not each.isascii()]
    return sum(low <= code < high for code in codes) >= 0.75 * len(codes)


def is_quoted(lines: list[bytes]) -> bool:
    """Whether these lines are each one cell in quotes, with the separators inside."""
    found = [_IN_QUOTES.match(line.removeprefix(codecs.BOM_UTF8)) for line in lines if line.strip()]
    return 2 * sum(bool(each and re.search(rb"[,;\t]", each[1])) for each in found) > len(found)


def unquote(block: bytes) -> bytes:
    """Lines without the quotes around the whole of each."""
    block = block.removeprefix(codecs.BOM_UTF8)
    return _IN_QUOTES.sub(lambda line: line[1].replace(b'""', b'"'), block)
