"""Homes as the releases wrote them, oldest first. `write_homes.py` adds those of a new release."""

import tarfile
from pathlib import Path

FOLDER = Path(__file__).parent
ARCHIVES = sorted(FOLDER.glob("*.tar.xz"))


def unpacked(archive, folder):
    with tarfile.open(archive) as packed:
        packed.extraction_filter = getattr(tarfile, "data_filter", None)  # From Python 3.11.4.
        packed.extractall(folder)
    return folder / "home"
