"""A place that holds files: a folder, or a bucket on S3 or Google Cloud Storage."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from urllib.parse import urlsplit

from pyarrow import fs

from pipeline import addresses
from pipeline.errors import SinkdriftError
from pipeline.warehouse import files

CONNECT_WITHIN_S = 10
GIVE_UP_AFTER_S = 60
_SECRET_VARIABLES = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN")


class UnreachableError(SinkdriftError):
    """A destination cannot be read or written."""


@dataclass(frozen=True)
class Destination:
    """Files by their names below one root. A reader sees all of a file that is written, or none."""

    address: str  # As other tools are given it. It holds no key.
    _system: fs.FileSystem
    _root: str

    @classmethod
    def of(cls, given: str | Path, relative_to: Path = Path()) -> "Destination":
        """Return the place that a folder's path or an `s3://` or `gs://` address names."""
        address = addresses.of_a_destination(given, relative_to)
        parts = urlsplit(address)
        if parts.scheme == "s3":
            return cls(address, _s3(), parts.netloc + parts.path)
        if parts.scheme == "gs":
            system = fs.GcsFileSystem(retry_time_limit=timedelta(seconds=GIVE_UP_AFTER_S))
            return cls(address, system, parts.netloc + parts.path)
        return cls(address, fs.LocalFileSystem(), address)

    def write(self, name: str, content: bytes) -> None:
        """Write a file in one step, so that a reader sees either the old one or the new one."""
        with self._reaching():
            if isinstance(self._system, fs.LocalFileSystem):
                files.write_atomically(Path(self._root, name), content)
                return
            with self._system.open_output_stream(self._path(name), compression=None) as stream:
                stream.write(content)  # An object appears only once its upload is complete.

    def read(self, name: str) -> bytes | None:
        """Return a file's bytes, or None if there is no such file."""
        with self._reaching():
            try:
                with self._system.open_input_stream(self._path(name), compression=None) as stream:
                    return stream.read()
            except FileNotFoundError:
                return None

    def has(self, name: str) -> bool:
        with self._reaching():
            return self._system.get_file_info(self._path(name)).is_file

    def names(self, folder: str) -> list[str]:
        """Return the sorted names of the files in a folder."""
        with self._reaching():
            entries = self._system.get_file_info(
                fs.FileSelector(self._path(folder), allow_not_found=True)
            )
        return sorted(f"{folder}/{each.base_name}" for each in entries if each.is_file)

    def remove(self, name: str) -> None:
        with self._reaching():
            self._system.delete_file(self._path(name))

    def _path(self, name: str) -> str:
        return f"{self._root}/{name}"

    @contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            why = str(error).partition("\n")[0].rstrip(".")
            for secret in filter(None, map(os.environ.get, _SECRET_VARIABLES)):
                why = why.replace(secret, "***")
            raise UnreachableError(f"{self.address} cannot be used: {why}.") from None


def _s3() -> fs.FileSystem:
    """Return S3, or the server that the usual variables name. Those also hold the keys."""
    return fs.S3FileSystem(
        endpoint_override=os.environ.get("AWS_ENDPOINT_URL_S3")
        or os.environ.get("AWS_ENDPOINT_URL"),
        region=os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION"),
        connect_timeout=CONNECT_WITHIN_S,
        request_timeout=GIVE_UP_AFTER_S,
    )
