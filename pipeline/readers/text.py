"""Bytes to text, in whichever encoding a file was saved."""

import codecs
import unicodedata
from collections.abc import Iterable, Iterator

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_latin(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are Latin-1, as Windows extends it."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows-latin", _as_windows_latin)


def encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    sample = head[:200]
    if sample[1::2].count(0) > len(sample) / 4:
        return "utf-16-le"
    if sample[::2].count(0) > len(sample) / 4:
        return "utf-16-be"
    return "utf-8"


def decode_blocks(blocks: Iterable[bytes]) -> Iterator[str]:
    decoder = None
    for block in blocks:
        if decoder is None:
            encoding = encoding_of(block)
            errors = "windows-latin" if encoding.startswith("utf-8") else "replace"
            decoder = codecs.getincrementaldecoder(encoding)(errors)
        yield decoder.decode(block)
    if decoder:
        yield decoder.decode(b"", final=True)


def decode(content: bytes) -> str:
    return "".join(decode_blocks([content]))


def plain_name(name: str) -> str:
    """A column's name without case, accents or punctuation: `Stop ID` is `stopid`."""
    return "".join(c for c in unicodedata.normalize("NFKD", name).lower() if c.isalnum())
