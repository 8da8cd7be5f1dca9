"""Writes that a crash cannot tear, and fingerprints."""

import hashlib
import json
import os
import shutil
import time
import uuid
from pathlib import Path
from typing import Any, TypeVar

import msgspec

T = TypeVar("T")


def write_atomically(path: Path, content: bytes | str) -> None:
    """Write a file so that a reader, or a crash, finds either its old content or its new one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    pending = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        pending.write_bytes(content.encode() if isinstance(content, str) else content)
        flush(pending)
        pending.replace(path)
    finally:
        pending.unlink(missing_ok=True)


def write_json(path: Path, value: Any) -> None:
    """Write a value as JSON, atomically."""
    write_atomically(path, json.dumps(msgspec.to_builtins(value), indent=1))


def read_notes(path: Path, kind: type[T]) -> T:
    """Return the notes in a JSON file that can be lost without harm, or else empty ones."""
    try:
        return msgspec.json.decode(path.read_bytes(), type=kind)
    except (FileNotFoundError, ValueError):
        return kind()


def age_s(path: Path) -> float:
    """Return how long ago a file was last changed."""
    return time.time() - path.stat().st_mtime


def flush(path: Path) -> None:
    """Make sure that a file or a folder has reached the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def checksum(path: Path) -> str:
    """Return a short checksum of a file's content."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def checksum_of_bytes(content: bytes) -> str:
    """Return what `checksum` gives for a file with this content."""
    return hashlib.sha256(content).hexdigest()[:16]


def fingerprint(value: Any) -> str:
    """Return a short checksum of any value that can be written as JSON."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def link(source: Path, target: Path) -> None:
    """Make a hard link to a file, or a copy where the file system has no links."""
    try:
        target.hardlink_to(source)
    except OSError:  # Some network file systems have no links.
        shutil.copyfile(source, target)
