"""Web addresses that may hold a key: in a password, or in the query."""

import re
from urllib.parse import quote

_WITH_PASSWORD = re.compile(r"(https?://)([^/?#:@]*):(.*)@([^@]+)", re.I | re.S)
_PORT_AND_MORE = re.compile(r"\d*[/?#]")
_LONE_PERCENT = re.compile(r"%(?![\da-f]{2})", re.I)


def escaped(part: str, safe: str = "") -> str:
    """Return a part of an address with its special characters escaped, unless they are already."""
    return quote(_LONE_PERCENT.sub("%25", part), safe="%" + safe)


def with_escaped_password(url: str) -> str:
    """Return the address, in which a password may hold a slash or any other character."""
    found = _WITH_PASSWORD.fullmatch(url)
    if not found:
        return url
    scheme, user, password, rest = found.groups()
    # A later @ may be in the query, as in user:pass@host/?mail=a@b.
    own, at, query = password.partition("@")
    if at and "?" in query and "=" in query:
        password = own
        rest = f"{query}@{rest}"
    # In host.example:80/a@b, what looks like a user and a password is a host and a path.
    may_be_a_host = "." in user or user == "localhost" or "?" in password
    if may_be_a_host and _PORT_AND_MORE.match(password):
        return url
    return f"{scheme}{escaped(user)}:{escaped(password)}@{rest}"


def shown(url: str) -> str:
    """Return an address for a message, without its password and its query."""
    without_query = with_escaped_password(url).partition("?")[0]
    return re.sub(r"(?<=://)[^/]*@", "", without_query, count=1)
