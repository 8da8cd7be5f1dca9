"""Zstandard and Deflate64, which Python lacks, as files that can be read like one of gzip."""

import copy
import io
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import zstandard

SKIPPED_AT_ONCE = 1_000_000
PACKED_AT_ONCE = 2048  # So little, since a kilobyte can unpack to tens of megabytes.
# A stream starts with a frame of data, or as those of pzstd do, with one to be skipped.
ZSTD_STARTS = (b"\x28\xb5\x2f\xfd", *(bytes([0x50 + n]) + b"\x2a\x4d\x18" for n in range(16)))
DEFLATE64 = 9  # A zip's method, which Windows uses for large files.


class _Unpacked(io.RawIOBase):
    """A stream that is unpacked as it is read, and can go back to its start."""

    def __init__(self, packed: IO[bytes]) -> None:
        self._packed = packed
        self._position = 0
        self.seek(0)

    def _pieces(self) -> Iterator[bytes]:
        """Yield the content from its start. Raise if it is damaged or cut short."""
        raise NotImplementedError

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        offset += self._position if whence == io.SEEK_CUR else 0
        if not offset or offset < self._position:
            self._packed.seek(0)
            self._position = 0
            self._held = io.BytesIO()
            self._unread = self._pieces()
        while self._position < offset and self.read(min(SKIPPED_AT_ONCE, offset - self._position)):
            pass
        return self._position

    def readinto(self, buffer: Any) -> int:
        while not (size := self._held.readinto(buffer)):
            piece = next(self._unread, None)
            if piece is None:
                return 0
            self._held = io.BytesIO(piece)
        self._position += size
        return size


class _Zstd(_Unpacked):
    def _pieces(self) -> Iterator[bytes]:
        packed = self._packed.read(PACKED_AT_ONCE)
        while packed:
            frame = zstandard.ZstdDecompressor(max_window_size=2**31).decompressobj()
            yield frame.decompress(packed)
            while not frame.eof:
                packed = self._packed.read(PACKED_AT_ONCE)
                if not packed:
                    raise EOFError("the zstd data ends before its frame does")
                yield frame.decompress(packed)
            packed = frame.unused_data or self._packed.read(PACKED_AT_ONCE)


class _Deflate64(_Unpacked):
    def __init__(self, packed: IO[bytes], checksum: int) -> None:
        self._checksum = checksum
        super().__init__(packed)

    def _pieces(self) -> Iterator[bytes]:
        import inflate64

        inflater = inflate64.Inflater()
        checksum = 0
        while packed := self._packed.read(PACKED_AT_ONCE):
            try:
                piece = inflater.inflate(packed)
            except ValueError as error:
                raise zipfile.BadZipFile(f"bad Deflate64 data: {error}") from None
            checksum = zlib.crc32(piece, checksum)
            yield piece
        if checksum != self._checksum:
            raise zipfile.BadZipFile("bad CRC-32")


def open_zstd(packed: IO[bytes]) -> IO[bytes]:
    """Return a stream that unpacks a zstd file as it is read."""
    return io.BufferedReader(_Zstd(packed))


def open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    """Return a stream of one file in a zip, which may be compressed with Deflate64."""
    if member.compress_type != DEFLATE64:
        return archive.open(member)
    as_stored = copy.copy(member)
    as_stored.compress_type = zipfile.ZIP_STORED
    as_stored.file_size = member.compress_size
    as_stored.CRC = None  # type: ignore[assignment]  # It is that of the unpacked bytes.
    return io.BufferedReader(_Deflate64(archive.open(as_stored), member.CRC))
