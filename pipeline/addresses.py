"""Web addresses that may hold a key: in a password, or in the query."""

import re
from pathlib import Path
from urllib.parse import quote

from pipeline.errors import SinkdriftError

_WITH_PASSWORD = re.compile(r"(https?://)([^/?#:@]*):(.*)@([^@]+)", re.I | re.S)
_PORT_AND_MORE = re.compile(r"\d*[/?#]")
_SCHEME = re.compile(r"^([a-z][a-z\d+.-]+)://?", re.I)
_BUCKET = re.compile(r"(s3|gs)://([\w.-]+(?:/[^@?#]*)?)", re.I)
_LONE_PERCENT = re.compile(r"%(?![\da-f]{2})", re.I)


def escaped(part: str, safe: str = "") -> str:
    """Return a part of an address with its special characters escaped, unless they are already."""
    return quote(_LONE_PERCENT.sub("%25", part), safe="%" + safe)


def with_escaped_password(url: str) -> str:
    """Return the address, in which a password may hold a slash or any other character."""
    match = _WITH_PASSWORD.fullmatch(url)
    if not match:
        return url
    scheme, user, password, rest = match.groups()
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


def is_an_address(given: str | Path) -> bool:
    """Say whether a path is really an address. A `Path` has only one slash left after the colon."""
    return bool(_SCHEME.match(str(given)))


def refuse_as_a_file(given: str | Path) -> None:
    """Raise an error if a path that must be local is really a URL."""
    if is_an_address(given):
        raise SinkdriftError(
            f"{shown(_with_both_slashes(given))} is an address, but this must be a path on this "
            "machine. Download a file first. For a bucket, see `export history`, `backup` and "
            "`restore`."
        )


def of_a_destination(given: str | Path, relative_to: Path) -> str:
    """Return a bucket's address, or a folder's whole path. Refuse any other address."""
    if not is_an_address(given):
        return str((relative_to / Path(given).expanduser()).resolve())
    bucket = _BUCKET.fullmatch(_with_both_slashes(given))
    if not bucket:  # It is not repeated, since it may hold a key.
        raise SinkdriftError(
            "A destination is a folder, s3://BUCKET/PATH or gs://BUCKET/PATH. Keys and a server's "
            "address belong in the environment, as in AWS_ACCESS_KEY_ID and AWS_ENDPOINT_URL."
        )
    return f"{bucket[1].lower()}://{bucket[2].rstrip('/')}"


def _with_both_slashes(given: str | Path) -> str:
    return _SCHEME.sub(r"\1://", str(given))


def shown(url: str) -> str:
    """Return an address for a message, without its password and its query."""
    without_query = with_escaped_password(url).partition("?")[0]
    return re.sub(r"(?<=://)[^/]*@", "", without_query, count=1)
