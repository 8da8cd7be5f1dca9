"""What the simulated server answers with, and the refusals that both kinds of feed share."""

import hashlib
from dataclasses import dataclass, field


@dataclass
class Response:
    status: int
    body: bytes = b""
    headers: dict[str, str] = field(default_factory=dict)


REFUSALS = {
    "422": Response(422, b'{"detail": [{"loc": ["query"], "msg": "not valid"}]}'),
    "429": Response(429),
    "429 with Retry-After": Response(429, headers={"retry-after": "1"}),
    "500": Response(500),
    "503": Response(503),
    "HTML": Response(200, b"<html><body>Em manutencao</body></html>"),
}


def unless_known(body: bytes, etag: str | None) -> Response:
    """Return this body, or 304 if the client already has it."""
    own = f'"{hashlib.sha256(body).hexdigest()[:16]}"'
    return Response(304) if etag == own else Response(200, body, {"etag": own})


def cut_short(body: bytes) -> Response:
    """Return a response that ends halfway through its body."""
    return Response(200, body[: len(body) // 2], {"content-length": str(len(body))})
