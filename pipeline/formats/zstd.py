"""Zstandard as a file that can be read like one of gzip."""

import io
from typing import IO, Any

import zstandard

SKIPPED_AT_ONCE = 1_000_000
# A stream starts with a frame of data, or as those of pzstd do, with one to be skipped.
STARTS = (b"\x28\xb5\x2f\xfd", *(bytes([0x50 + n]) + b"\x2a\x4d\x18" for n in range(16)))


class ZstdFile(io.RawIOBase):
    """A zstd stream that can go back to its start, and that notices when it is cut short."""

    def __init__(self, packed: IO[bytes]) -> None:
        self._packed = packed
        self._position = 0
        self._frame: Any = None
        self.seek(0)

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
            self._frame = None
        while self._position < offset and self.read(min(SKIPPED_AT_ONCE, offset - self._position)):
            pass
        return self._position

    def readinto(self, buffer: Any) -> int:
        while not (size := self._held.readinto(buffer)):
            # A little at a time, since a kilobyte can unpack to tens of megabytes.
            between = self._frame is None or self._frame.eof
            packed = (
                self._frame.unused_data if between and self._frame else b""
            ) or self._packed.read(2048)
            if not packed:
                if between:
                    return 0
                raise EOFError("the zstd data ends before its frame does")
            if between or not self._frame:
                self._frame = zstandard.ZstdDecompressor(max_window_size=2**31).decompressobj()
            self._held = io.BytesIO(self._frame.decompress(packed))
        self._position += size
        return size
