"""Putting stars in the place of keys, in whatever encoding a server repeats them."""

import base64
import html
import re
from collections.abc import Iterable
from functools import lru_cache
from urllib.parse import unquote

# A shorter key could be part of the data by chance, so it is hidden in messages only.
SHORTEST_IN_REPLIES = 8
# In a message, this many characters in a row that are also in a key are taken to be a part of it.
SHORTEST_PART = 4


def in_reply(content: bytes, keys: frozenset[str]) -> bytes:
    """Return a reply with stars in place of any key.

    The stars take as many bytes as the key did, so that a binary reply stays readable.
    """
    long_keys = frozenset(key for key in keys if len(key) >= SHORTEST_IN_REPLIES)
    if not long_keys:
        return content
    return _pattern(long_keys).sub(lambda match: b"*" * len(match[0]), content)


def in_message(said: str, keys: frozenset[str]) -> str:
    """Hide every part of a key, since a message may hold one that is cut short."""
    if not keys:
        return said
    said = html.unescape(unquote(unquote(said)))
    said = re.sub(r"\\+u00([2-7][\da-f])", lambda match: chr(int(match[1], 16)), said, flags=re.I)
    said = re.sub(r"\\+/", "/", said)
    is_hidden = [False] * len(said)
    for key in _with_base64(keys):
        length = min(len(key), SHORTEST_PART)
        for start in range(len(said) - length + 1):
            if said[start : start + length].lower() in key.lower():
                is_hidden[start : start + length] = [True] * length
    return "".join("*" if hidden else char for char, hidden in zip(said, is_hidden, strict=True))


def _with_base64(keys: Iterable[str]) -> list[str]:
    spelled = {key for key in keys if key}
    for key in list(spelled):
        spelled.add(base64.b64encode(key.encode(errors="replace")).decode().rstrip("="))
    return sorted(spelled, key=len, reverse=True)


@lru_cache(maxsize=4)
def _pattern(keys: frozenset[str]) -> re.Pattern[bytes]:
    return re.compile(b"|".join(b"".join(map(_spellings, key)) for key in _with_base64(keys)))


def _spellings(char: str) -> bytes:
    """Return a pattern for a character as it is, and as addresses, JSON and XML escape it."""
    content = char.encode(errors="replace")
    if char.isascii() and char.isalnum():
        return content
    code = ord(char)
    plain = [char, html.escape(char), f"\\{char}", *(["+"] if char == " " else [])]
    escapes = [
        "".join(f"%(?:25)?{byte:02x}" for byte in content),
        rf"\\u{code:04x}",
        f"&#x?0*(?:{code}|{code:x});",
    ]
    either = "|".join([*escapes, *map(re.escape, sorted(plain, key=len, reverse=True))])
    return f"(?i:{either})".encode(errors="replace")
