"""Files that are whole or absent, and their hashes."""

from __future__ import annotations

import hashlib
import os
import shutil
from pathlib import Path


def sha256(path: Path) -> str:
    """Hash a file, or in order every file of a recording that is a folder."""
    digest = hashlib.sha256()
    for file in (
        sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]
    ):
        with file.open("rb") as stream:
            while chunk := stream.read(2**20):
                digest.update(chunk)
    return digest.hexdigest()


def write_atomically(target: Path, content: bytes | Path) -> None:
    """Give the target its name only once all of it is on the disk."""
    target.parent.mkdir(parents=True, exist_ok=True)
    # The name is fixed, so that a rerun takes over what a killed run left.
    partial = target.with_name(f".{target.name}.partial")
    try:
        with partial.open("wb") as stream:
            if isinstance(content, Path):
                with content.open("rb") as original:
                    shutil.copyfileobj(original, stream)
            else:
                stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
