"""Bytes to text, in whichever encoding a file was saved."""

import codecs
import re
import unicodedata
from collections.abc import Iterable, Iterator
from functools import lru_cache

from pipeline.progress import log

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _as_windows_latin(error: UnicodeError) -> tuple[str, int]:
    """Decode bytes that are not UTF-8 as Latin-1, with Windows' extensions."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("windows-latin", _as_windows_latin)


def encoding_of(head: bytes) -> str:
    """Return the encoding of a file that starts with these bytes."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    sample = head[:200]
    if sample[1::2].count(0) > len(sample) / 4:
        return "utf-16-le"
    if sample[::2].count(0) > len(sample) / 4:
        return "utf-16-be"
    return "utf-8"


def code_page(stated: str) -> str | None:
    """Return the encoding that a file names for itself, if it extends ASCII and is not UTF-8."""
    try:
        name = codecs.lookup(stated).name
    except (LookupError, ValueError):
        return None
    return (
        name
        if re.match(
            r"cp\d{3,4}$(?<!cp037)(?<!cp500)|iso8859-(?!1$)|koi8|gb|big5|euc|shift_jis|tis", name
        )
        else None
    )


def decode_blocks(
    blocks: Iterable[bytes], name: str | None = None, stated: str | None = None
) -> Iterator[str]:
    """Yield the text of a file's blocks.

    A file does not say which code page it has. So if it has a `name`, a warning shows what was
    assumed.
    """
    decoder = None
    for block in blocks:
        if decoder is None:
            encoding = encoding_of(block)
            if encoding == "utf-8" and stated:
                encoding = code_page(stated) or encoding
            errors = "strict" if encoding.startswith("utf-8") else "replace"
            decoder = codecs.getincrementaldecoder(encoding)(errors)
        yield _decode_block(decoder, block, name)
    if decoder:
        yield _decode_block(decoder, b"", name, final=True)


def _decode_block(
    decoder: codecs.IncrementalDecoder, block: bytes, name: str | None, *, final: bool = False
) -> str:
    before = decoder.getstate()
    try:
        return decoder.decode(block, final)
    except UnicodeDecodeError as error:
        if name:
            around = error.object[max(0, error.start - 15) : error.end + 15]
            log.warning(
                f"{name} is not UTF-8 and is read as Latin-1, as in "
                f"{around.decode(errors='windows-latin')!r}. If that looks wrong, save it as UTF-8."
            )
        decoder.setstate(before)
        decoder.errors = "windows-latin"
        return decoder.decode(block, final)


def decode(content: bytes, name: str | None = None) -> str:
    """Return the text of a whole file, in whichever encoding it is."""
    return "".join(decode_blocks([content], name))


@lru_cache(maxsize=4096)
def plain_name(name: str) -> str:
    """Return a column's name without case, accents or punctuation, so that `Stop ID` is
    `stopid`.
    """
    return "".join(c for c in unicodedata.normalize("NFKD", name).lower() if c.isalnum())


def is_binary(start: str) -> bool:
    """Say whether decoded text has too many control characters to be text."""
    return len(_CONTROL.findall(start)) > max(1, len(start) / 50)


def printable(said: str) -> str:
    """Return text that is safe to show: one short line without control characters."""
    return "".join(c if c.isprintable() else " " for c in said)[:200]
