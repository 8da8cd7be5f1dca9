"""The manifests of all of a dataset's partitions, without opening each.

A file under index/ remembers them. An entry is used while the partition's pointer and manifest are
the same files, unchanged, which costs two `stat` calls. The folder can be deleted at any time.
"""

import os
import uuid
import zlib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import msgspec

from pipeline.errors import DamagedError
from pipeline.warehouse.partitions import MANIFEST, POINTER, Manifest, Partition, Version

FOLDER = "index"


class _Entry(msgspec.Struct, array_like=True):
    version: str
    file_facts: list[int]
    manifest: Manifest


def versions(
    tables: Path, dataset: str, keys: Iterable[str]
) -> tuple[dict[str, Version], list[str]]:
    """Return the published version of each partition named, and the keys of the damaged ones."""
    index_path = tables.parent / FOLDER / dataset
    known = _read(index_path)
    folder = tables / dataset
    entries = {}
    damaged = []
    for key in keys:
        partition = f"{folder}/{key}"
        entry = known.get(key)
        if entry is None or entry.file_facts != _file_facts(partition, entry.version):
            try:
                entry = _new_entry(partition)
            except DamagedError:
                damaged.append(key)
                continue
        if entry:
            entries[key] = entry
    if entries != known:
        _write(index_path, entries)
    published = {
        key: Version(folder.joinpath(key, entry.version), entry.manifest)
        for key, entry in entries.items()
    }
    return published, damaged


def _file_facts(partition: str, version: str) -> list[int]:
    """Return numbers that change when the pointer or the manifest is replaced or written to."""
    try:
        pointer = os.stat(f"{partition}/{POINTER}")  # noqa: PTH116  A Path costs more than this.
        manifest = os.stat(f"{partition}/{version}/{MANIFEST}")  # noqa: PTH116
    except (OSError, ValueError):
        return [0]
    return [pointer.st_ino, pointer.st_ctime_ns, manifest.st_ctime_ns, manifest.st_size]


def _new_entry(folder: str) -> _Entry | None:
    """Read a partition twice, so that a change in between cannot hide behind the files' facts."""
    partition = Partition(Path(folder))
    version = partition.current()
    if version is None:
        return None
    facts = _file_facts(folder, version.folder.name)
    is_settled = partition.current() == version
    return _Entry(version.folder.name, facts if is_settled else [], version.manifest)


def _read(path: Path) -> dict[str, _Entry]:
    with suppress(OSError, ValueError):
        content = path.read_bytes()
        if _crc(content[4:]) == content[:4]:
            return msgspec.msgpack.decode(content[4:], type=dict[str, _Entry])
    return {}


def _write(path: Path, entries: dict[str, _Entry]) -> None:
    """Save the index, unless the home is read-only or its disk is full."""
    content = msgspec.msgpack.encode(entries)
    pending = path.with_name(f".{uuid.uuid4().hex}")
    try:
        path.parent.mkdir(exist_ok=True)
        pending.write_bytes(_crc(content) + content)
        pending.replace(path)
    except OSError:
        with suppress(OSError):
            pending.unlink()


def _crc(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(4)
