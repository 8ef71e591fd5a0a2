"""Files that are whole or absent, their hashes, and whether two are the same."""

from __future__ import annotations

import filecmp
import hashlib
import os
import shutil
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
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


def identity(path: Path) -> Hashable:
    """Return what is equal for one file under any case, link or mount."""
    with suppress(OSError):
        if (status := path.stat()).st_ino:  # some network disks number no file
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def entry_identity(path: Path) -> Hashable:
    """Return what is equal for one name in one folder. Links to one file differ."""
    return identity(path.parent), path.name.casefold(), identity(path)


def _beside(target: Path, ending: str) -> Path:
    # The name is fixed, so that a rerun takes over what a killed run left.
    return target.with_name(f".{target.name}.{ending}")


@contextmanager
def _partials(contents: Mapping[Path, bytes | Path]) -> Iterator[None]:
    """Put each content on the disk beside its target, for the length of the block."""
    try:
        for target, content in contents.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            with _beside(target, "partial").open("wb") as stream:
                if isinstance(content, Path):
                    with content.open("rb") as original:
                        shutil.copyfileobj(original, stream, 2**20)
                else:
                    stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
        yield
    finally:
        for target in contents:
            _beside(target, "partial").unlink(missing_ok=True)


@contextmanager
def _naming_a_lock(target: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise PermissionError(
            f"{target.name} is locked or read-only, so it cannot be replaced. Close the "
            "program that has it open, such as a spreadsheet, and run the same command "
            "again."
        ) from error


def write_atomically(target: Path, content: bytes | Path) -> None:
    """Give the target its name only once all of it is on the disk."""
    with _partials({target: content}), _naming_a_lock(target):
        _beside(target, "partial").replace(target)


def write_if_different(target: Path, content: bytes) -> None:
    """Leave alone a file that is already right."""
    if not target.is_file() or target.read_bytes() != content:
        write_atomically(target, content)


def copy_if_changed(target: Path, original: Path) -> None:
    """Copy a file, unless the target is a copy of it already."""
    if not target.is_file() or not filecmp.cmp(target, original):
        write_atomically(target, original)
        status = original.stat()  # so that the next comparison need not read them
        with suppress(OSError):
            os.utime(target, ns=(status.st_atime_ns, status.st_mtime_ns))


def replace_together(
    contents: Mapping[Path, bytes | Path],
    obsolete: Iterable[Path],
    meanwhile: bytes | None,
) -> None:
    """Write all the files and remove the obsolete ones, or leave all as they were.

    The last file vouches for the rest. While they may disagree with it, which only a
    killed process leaves to be seen, it holds ``meanwhile``, or is absent.
    """
    files, gone = dict(contents), list(obsolete)
    last, voucher = files.popitem()
    earlier = [path for path in (last, *files, *gone) if path.is_file()]
    changed: list[Path] = []
    with _partials(files), _backups(earlier):
        try:
            if meanwhile is not None:
                write_atomically(last, meanwhile)
                changed.append(last)
            for path in (*([last] if meanwhile is None else []), *files, *gone):
                with _naming_a_lock(path):
                    if path in files:
                        _beside(path, "partial").replace(path)
                    else:
                        path.unlink(missing_ok=True)
                changed.append(path)
            write_atomically(last, voucher)
        except BaseException:
            for path in reversed(changed):
                if path in earlier:
                    _beside(path, "earlier").replace(path)
                else:
                    path.unlink(missing_ok=True)
            raise


@contextmanager
def _backups(paths: list[Path]) -> Iterator[None]:
    """Keep each file under a second name, for the length of the block."""
    try:
        for path in paths:
            backup = _beside(path, "earlier")
            backup.unlink(missing_ok=True)
            try:
                os.link(path, backup)
            except OSError:  # this disk has no hard links
                with _naming_a_lock(path):
                    shutil.copy2(path, backup)
        yield
    finally:
        for path in paths:
            with suppress(OSError):
                _beside(path, "earlier").unlink(missing_ok=True)
