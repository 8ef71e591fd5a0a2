"""Atomic file writes, file hashes and file identity."""

from __future__ import annotations

import filecmp
import hashlib
import os
import shutil
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path


def sha256(path: Path) -> str:
    """Return the SHA-256 of a file, or of all files under a folder in sorted order."""
    digest = hashlib.sha256()
    for file in (
        sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]
    ):
        with file.open("rb") as stream:
            while chunk := stream.read(2**20):
                digest.update(chunk)
    return digest.hexdigest()


def identity(path: Path) -> Hashable:
    """Return a key that is equal for all paths to a file: any case, link or mount."""
    with suppress(OSError):
        if (status := path.stat()).st_ino:  # some network disks have no inodes
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def entry_identity(path: Path) -> Hashable:
    """Return a key for a directory entry. Unlike `identity`, it tells links apart."""
    return identity(path.parent), path.name.casefold(), identity(path)


def _temporary_path(target: Path, ending: str) -> Path:
    # The name is fixed, so a rerun overwrites the leftovers of a killed run.
    return target.with_name(f".{target.name}.{ending}")


@contextmanager
def _staged(contents: Mapping[Path, bytes | Path]) -> Iterator[None]:
    """Write each content to a temporary file beside its target; delete those on exit."""
    try:
        for target, content in contents.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            with _temporary_path(target, "partial").open("wb") as stream:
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
            _temporary_path(target, "partial").unlink(missing_ok=True)


@contextmanager
def _explain_permission_error(target: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise PermissionError(
            f"{target.name} is locked or read-only, so it cannot be replaced. Close the "
            "program that has it open, such as a spreadsheet, and run the same command "
            "again."
        ) from error


def write_atomically(target: Path, content: bytes | Path) -> None:
    """Write bytes, or copy a file, under a temporary name and then rename it."""
    with _staged({target: content}), _explain_permission_error(target):
        _temporary_path(target, "partial").replace(target)


def write_if_different(target: Path, content: bytes) -> None:
    """Write a file, unless it already has this content."""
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
    placeholder: bytes | None,
) -> None:
    """Write all the files and delete the obsolete ones, or roll everything back.

    The last file of ``contents`` commits the transaction. Until then it holds
    ``placeholder`` (or is absent, if that is None), so a killed run can be recognised.
    """
    files, to_delete = dict(contents), list(obsolete)
    last, last_content = files.popitem()
    existing = [path for path in (last, *files, *to_delete) if path.is_file()]
    changed: list[Path] = []
    with _staged(files), _backups(existing):
        try:
            if placeholder is not None:
                write_atomically(last, placeholder)
                changed.append(last)
            for path in (*([last] if placeholder is None else []), *files, *to_delete):
                with _explain_permission_error(path):
                    if path in files:
                        _temporary_path(path, "partial").replace(path)
                    else:
                        path.unlink(missing_ok=True)
                changed.append(path)
            write_atomically(last, last_content)
        except BaseException:
            for path in reversed(changed):
                if path in existing:
                    _temporary_path(path, "earlier").replace(path)
                else:
                    path.unlink(missing_ok=True)
            raise


@contextmanager
def _backups(paths: list[Path]) -> Iterator[None]:
    """Back up each file under a temporary name; delete the backups on exit."""
    try:
        for path in paths:
            backup = _temporary_path(path, "earlier")
            backup.unlink(missing_ok=True)
            try:
                os.link(path, backup)
            except OSError:  # this file system has no hard links
                with _explain_permission_error(path):
                    shutil.copy2(path, backup)
        yield
    finally:
        for path in paths:
            with suppress(OSError):
                _temporary_path(path, "earlier").unlink(missing_ok=True)
