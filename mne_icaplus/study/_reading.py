"""Read a recording, and apply what the user says of its channels."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import mne

from ..files import (
    Source,
    ascii_names,
    bids,
    companions_of,
    identity,
    make_storable,
    read_file,
    why_unreadable,
)
from ..plugin import RawOrEpochs
from ..recording import bare_name, channel_kinds
from ._settings import Settings


def read_source(
    source: Source, settings: Settings, notes: list[str] | None = None
) -> tuple[RawOrEpochs, list[Path]]:
    """Return the loaded recording, and the other files that it was read from."""
    path, root = source.path, source.bids_root
    if why := why_unreadable(path):
        raise ValueError(why)
    try:
        inst = read_file(path) if root is None else bids.read(path, root)
        inst.load_data()
    except (MemoryError, ImportError, PermissionError):
        raise
    except Exception as error:  # a damaged file can fail anywhere inside its reader
        raise ValueError(
            f"It cannot be read as a recording ({type(error).__name__}: {error}). Check "
            "that it is whole, and that its extension is its format's."
        ) from error
    _describe_channels(inst, settings)
    make_storable(inst, [] if notes is None else notes)
    others = [*companions_of(path), *(bids.sidecars(path, root) if root else ())]
    others += [Path(each) for each in getattr(inst, "filenames", []) if each]
    if (
        root is not None and path.suffix == ".fif"
    ):  # it may have been read through a link
        others += bids.data_files(path.parent, bids.derivative_stem(path, None))
    seen, companions = {identity(path)}, []
    for file in others:
        if file.is_file() and identity(file) not in seen and path not in file.parents:
            seen.add(identity(file))
            companions.append(file)
    return inst, sorted(companions)


def _resolve(inst: RawOrEpochs, names: Iterable[str], option: str) -> list[str]:
    """Find channels by their names, or by a looser spelling that only one has."""
    found = []
    for name in names:
        alike = [each for each in inst.ch_names if bare_name(each) == bare_name(name)]
        if name not in inst.ch_names and len(alike) != 1:
            raise ValueError(
                f"It has no channel {name!r}, which the option {option} names. Its "
                f"channels are {', '.join(inst.ch_names)}."
            )
        found.append(name if name in inst.ch_names else alike[0])
    return found


def picked_channels(inst: RawOrEpochs, picks: Sequence[str]) -> list[int] | None:
    """Return the good channels of these types or names; None if none is asked for.

    A channel that loads as EEG but is named like ``ECG`` is not of the type ``eeg``.
    """
    if not picks:
        return None
    known = {"meg", *mne.io.get_channel_type_constants()}
    picks = ascii_names(picks)
    typed = [p for p in picks if p.lower() in known and p not in inst.ch_names]
    names = _resolve(inst, [each for each in picks if each not in typed], "picks")
    types = {each.lower() for each in typed}
    types |= {"mag", "grad"} if "meg" in types else set()
    kinds = channel_kinds(inst.info)
    chosen = [
        index
        for index, name in enumerate(inst.ch_names)
        if (name in names or kinds[index] in types) and name not in inst.info["bads"]
    ]
    if not chosen:
        raise ValueError(
            f"It has no good channel among the picks {', '.join(picks)}. Its channels "
            f"are of the types {', '.join(sorted(set(kinds)))}."
        )
    return chosen


def _describe_channels(inst: RawOrEpochs, settings: Settings) -> None:
    for kind in ("eog", "ecg", "misc"):
        if names := _resolve(inst, getattr(settings, kind), kind):
            inst.set_channel_types(dict.fromkeys(names, kind), on_unit_change="ignore")
    marked = [*inst.info["bads"], *_resolve(inst, settings.bads, "bads")]
    inst.info["bads"] = list(dict.fromkeys(marked))
    if (montage := settings.read_montage()) is not None:
        theirs = {bare_name(name): name for name in montage.ch_names}
        spelling = {
            theirs[bare_name(n)]: n for n in inst.ch_names if bare_name(n) in theirs
        }
        if not spelling:
            raise ValueError(
                f"None of its channels is in the montage {settings.montage}. Choose "
                "another, or none."
            )
        montage.rename_channels(spelling)
        inst.set_montage(montage, on_missing="ignore")
