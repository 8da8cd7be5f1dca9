"""Writes that a crash cannot tear, and fingerprints."""

import hashlib
import json
import os
import shutil
import uuid
from pathlib import Path
from typing import Any


def write_atomically(path: Path, content: bytes | str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    pending = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        pending.write_bytes(content.encode() if isinstance(content, str) else content)
        flush(pending)
        pending.replace(path)
    finally:
        pending.unlink(missing_ok=True)


def write_json(path: Path, value: Any) -> None:
    write_atomically(path, json.dumps(value, indent=1, default=str))


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def fingerprint(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def link(source: Path, target: Path) -> None:
    try:
        target.hardlink_to(source)
    except OSError:  # Some network file systems have no links.
        shutil.copyfile(source, target)
