"""Where each recording comes from, and the cache that holds it."""

from __future__ import annotations

import errno
import os
import tarfile
import tempfile
import zipfile
from pathlib import Path
from typing import IO, Any

_REGISTRY = Path(__file__).with_name("registry.txt")

#: The names that :func:`fetch` knows.
FILES = tuple(line.split()[0] for line in _REGISTRY.read_text().splitlines())


def fetch(name: str) -> Path:
    """Return the path of a recording, downloading and checking it if need be.

    The cache is the folder in the environment variable ``MNE_ICAPLUS_DATA``, or
    else the user's cache folder.

    Parameters
    ----------
    name : str
        One of ``FILES``, such as ``"eegmmidb/S001R03.edf"``.

    Returns
    -------
    path : pathlib.Path
        A file whose SHA-256 is the registered one.
    """
    import pooch

    folder = os.environ.get("MNE_ICAPLUS_DATA") or pooch.os_cache("mne_icaplus")
    store = pooch.Pooch(Path(folder).expanduser().absolute(), base_url="")
    store.load_registry(_REGISTRY)
    if name not in store.registry:
        raise ValueError(
            f"There is no recording {name!r}. Choose from {', '.join(FILES)}."
        )
    try:
        return Path(store.fetch(name, downloader=_download))
    except OSError as error:
        advice = _advice(error, store.get_url(name))
        raise OSError(
            f"{name} is missing, damaged or unreadable in {store.abspath}, and {advice}"
        ) from error


def _download(url: str, path: str, store: Any) -> None:
    """Download a file, or take it out of an archive if the address is archive#file."""
    import pooch

    address, _, member = url.partition("#")
    if not member:
        pooch.HTTPDownloader()(address, path, store)
        return
    with tempfile.TemporaryFile() as held:
        pooch.HTTPDownloader()(address, held, store)
        held.seek(0)
        Path(path).write_bytes(_unpack(held, address, member))


def _unpack(held: IO[bytes], address: str, member: str) -> bytes:
    try:
        if not address.endswith(".tar.gz"):
            return zipfile.ZipFile(held).read(member)
        with tarfile.open(fileobj=held) as archive:
            if (stream := archive.extractfile(member)) is None:
                raise KeyError(member)
            return stream.read()
    except (KeyError, EOFError, zipfile.BadZipFile, tarfile.TarError) as error:
        raise ValueError(
            f"What came from {address} is not an archive that holds {member}. Try "
            "again, or set MNE_ICAPLUS_DATA to a folder that holds the recording."
        ) from error


def _advice(error: OSError, url: str) -> str:
    """Tell a fault of the network from one of the cache."""
    from requests import RequestException

    if isinstance(error, RequestException):
        return (
            f"could not be fetched from {url} ({type(error).__name__}). Connect to "
            "the internet, or set MNE_ICAPLUS_DATA to a folder that holds it."
        )
    # pooch raises a PermissionError of its own, with no number.
    number = errno.EACCES if isinstance(error, PermissionError) else error.errno
    return (
        f"cannot be stored there ({os.strerror(number) if number else error}). Set "
        "MNE_ICAPLUS_DATA to a folder that you can write to, or to one that holds it."
    )
