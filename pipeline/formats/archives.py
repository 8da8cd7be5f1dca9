"""Files, folders and archives as a flat list of sources. Nothing is unpacked to disk."""

import bz2
import gzip
import io
import lzma
import os
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

import zstandard

from pipeline import addresses
from pipeline.config.settings import Limits
from pipeline.errors import RefusedError, SinkdriftError, UnreadableError
from pipeline.formats import unpacking

MB = 1_000_000
BLOCK = 16 * MB
HEAD_BYTES = 4096
# Each read reserves all that it asks for, which is slow when most files are far smaller.
PIECE = MB
SMALL_BYTES = 2 * MB
SAMPLE_BYTES = 65_536
MAX_DEPTH = 4
RATIO_FROM_BYTES = 100 * MB
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_BROKEN = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
    zstandard.ZstdError,
)

OnFailure = Callable[[str, str], None]


_COMPRESSED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"BZh": bz2.open,
    **dict.fromkeys(unpacking.ZSTD_STARTS, unpacking.open_zstd),
}


def _refusal(name: str, what: str, limit: str, value: float) -> RefusedError:
    return RefusedError(
        f"{name} {what} (limits.{limit} = {value:g}). Split it, or raise the limit."
    )


@dataclass(frozen=True)
class InMemory:
    """A file that is not on disk, such as a feed's reply."""

    name: str
    content: bytes


class _Allowance:
    """How many bytes one file may unpack to."""

    def __init__(self, name: str, packed_size: int, limits: Limits) -> None:
        self.limits = limits
        self._name = name
        self.packed_size = packed_size
        self._by_ratio = max(RATIO_FROM_BYTES, limits.unpack_ratio * self.packed_size)
        self._used = 0

    def check(self, size: int) -> None:
        if size > self.limits.unpacked_mb * MB:
            raise _refusal(self._name, "unpacks too large", "unpacked_mb", self.limits.unpacked_mb)
        if size > self._by_ratio:
            what = "unpacks to too many times its size"
            raise _refusal(self._name, what, "unpack_ratio", self.limits.unpack_ratio)

    def spend(self, size: int) -> None:
        self._used += size
        self.check(self._used)


@dataclass
class Source:
    """One file's bytes. It must be read before the next source is asked for."""

    name: str
    head: bytes
    _rest: IO[bytes]
    _allowance: _Allowance
    path: Path | None = None
    _is_size_known: bool = True  # A compressed stream does not tell its size.
    _read_ahead: bytes = b""

    def blocks(self, at_most: int | None = None) -> Iterator[bytes]:
        """Yield the file's bytes in blocks, and raise an error once they exceed a limit."""
        block = self.head + self._read_ahead
        size = 0
        while block:
            size += len(block)
            self._allowance.spend(len(block))
            _check_size(self.name, size, self._allowance.limits)
            yield block
            try:
                block = self._rest.read(at_most or BLOCK)
                if not self._is_size_known and _is_monotonous(block):
                    self._check_whole_size()
            except _BROKEN as error:
                raise UnreadableError(f"it is damaged or cut short ({error})") from None

    def _check_whole_size(self) -> None:
        """Skip to the end or to the limit, and come back. That is far quicker than parsing."""
        position = self._rest.tell()
        while self._rest.read(BLOCK):
            self._allowance.check(self._rest.tell())
        self._rest.seek(position)
        self._is_size_known = True

    def if_small(self) -> bytes | None:
        """Return a small file's bytes, and keep them, so that it can still be read at any time."""
        try:
            content = self.head + self._rest.read(SMALL_BYTES)
        except _BROKEN as error:
            raise UnreadableError(f"it is damaged or cut short ({error})") from None
        is_small = len(content) < SMALL_BYTES
        self._read_ahead = content[len(self.head) :]
        if not is_small or len(content) > self._allowance.limits.document_mb * MB:
            return None
        self._rest = io.BytesIO()
        self._allowance.spend(len(content))
        return content

    def whole(self) -> bytes:
        """Return all the file's bytes, if it is small enough to be held in memory."""
        blocks = []
        size = 0
        self.check_whole(self.path.stat().st_size if self.path else 0)
        for block in self.blocks(PIECE):
            blocks.append(block)
            size = size + len(block)
            self.check_whole(size)
        return b"".join(blocks)

    def check_whole(self, size: int) -> None:
        """Refuse to hold so many bytes of this file at once, if that is past the limit."""
        limit_mb = self._allowance.limits.document_mb
        if size > limit_mb * MB:
            raise _refusal(self.name, "is too large to read whole", "document_mb", limit_mb)


def walk(path: Path | InMemory, limits: Limits, on_failure: OnFailure) -> Iterator[Source]:
    """Yield every file under a path. A damaged archive or member goes to `on_failure`."""
    if isinstance(path, InMemory):
        allowance = _Allowance(path.name, len(path.content), limits)
        yield from _expand(path.name, io.BytesIO(path.content), allowance, on_failure, 0)
        return
    addresses.refuse_as_a_file(path)
    if not path.exists():
        raise SinkdriftError(f"{path} does not exist. Check the path.")
    for name, file in files_under(path):
        allowance = _Allowance(file.name, file.stat().st_size, limits)
        _check_size(name, allowance.packed_size, limits)
        try:
            with file.open("rb") as stream:
                yield from _expand(name, stream, allowance, on_failure, 0, file)
        except PermissionError:
            on_failure(name, "it may not be read")


def files_under(path: Path, folder: str = "") -> Iterator[tuple[str, Path]]:
    """Yield the files at or under a path in order, each with its name from that path on."""
    if not path.is_dir():
        yield path.name, path
        return
    folder += f"{path.name}/" if path.name else ""
    with os.scandir(path) as listed:
        entries = sorted(listed, key=lambda entry: entry.name)
    for entry in entries:
        if entry.is_dir(follow_symlinks=False) and entry.name != "__MACOSX":
            yield from files_under(path / entry.name, folder)
        elif entry.is_file() and not entry.name.startswith("."):
            yield folder + entry.name, path / entry.name


def _is_monotonous(block: bytes) -> bool:
    """Say whether a block ends in bytes that pack far better than any real data."""
    sample = block[-SAMPLE_BYTES:]
    return len(sample) == SAMPLE_BYTES and len(zlib.compress(sample, 1)) < SAMPLE_BYTES / 50


def _check_size(name: str, size: int, limits: Limits) -> None:
    if size > limits.file_mb * MB:
        raise _refusal(name, "is too large", "file_mb", limits.file_mb)


def _is_litter(name: str) -> bool:
    """Return whether a name is one that file managers leave in folders and archives."""
    parts = PurePosixPath(name).parts
    return not parts or "__MACOSX" in parts or parts[-1].startswith(".")


def _expand(
    name: str,
    stream: Any,
    allowance: _Allowance,
    on_failure: OnFailure,
    depth: int,
    path: Path | None = None,
    *,
    is_size_known: bool = True,
) -> Iterator[Source]:
    def member(inner: str, opened: Any) -> Iterator[Source]:
        inner = inner.encode(errors="replace").decode()
        return _expand(f"{name}/{inner}", opened, allowance, on_failure, depth + 1)

    try:
        if depth > MAX_DEPTH:
            raise UnreadableError(f"archives are nested more than {MAX_DEPTH} deep")
        source = Source(name, stream.read(HEAD_BYTES), stream, allowance, path, is_size_known)
        codec = next((c for magic, c in _COMPRESSED.items() if source.head.startswith(magic)), None)
        if codec:
            stream.seek(0)
            yield from _expand(
                name, codec(stream), allowance, on_failure, depth + 1, is_size_known=False
            )
        elif source.head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            content = None if path else io.BytesIO(source.whole())
            with zipfile.ZipFile(path or content or "") as archive:
                allowance.check(sum(info.file_size for info in archive.infolist()))
                if _WORKBOOK_PARTS & set(archive.namelist()):  # A workbook is a zip, read whole.
                    rest = content or stream
                    rest.seek(len(source.head))
                    yield Source(name, source.head, rest, allowance, path)
                    return
                for info in sorted(archive.infolist(), key=lambda info: info.filename):
                    if info.is_dir() or _is_litter(info.filename):
                        continue
                    _check_size(info.filename, info.file_size, allowance.limits)
                    try:
                        yield from member(info.filename, unpacking.open_member(archive, info))
                    except (*_BROKEN, RuntimeError) as error:  # Encrypted, or an unknown method.
                        on_failure(
                            f"{name}/{info.filename}",
                            f"it cannot be unpacked ({error}); unpack {name} with another program, "
                            "and give its folder",
                        )
        elif source.head[257:262] == b"ustar":
            stream.seek(0)
            with tarfile.open(fileobj=stream, mode="r:") as tar:
                for entry in tar:
                    _check_size(entry.name, entry.size, allowance.limits)
                    allowance.check(entry.offset_data + entry.size)
                    if entry.isfile() and not _is_litter(entry.name):
                        yield from member(entry.name, tar.extractfile(entry))
        else:
            yield source
    except UnreadableError as error:
        on_failure(name, str(error))
    except (*_BROKEN, NotImplementedError, UnicodeDecodeError) as error:
        on_failure(name, f"it is damaged or cut short ({error})")
