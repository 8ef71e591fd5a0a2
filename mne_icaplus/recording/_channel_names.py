"""Choose the brain's channels, without those that load as EEG but are named otherwise."""

from __future__ import annotations

import re
from collections import Counter

import mne
import numpy as np

from .._base import Array
from ..plugin import RawOrEpochs
from ._layout import position_by_name

BRAIN_TYPES = ("eeg", "mag", "grad", "seeg", "ecog", "dbs")
# A depth electrode has at least so many contacts, numbered after one name. No one
# records so many eyes or temperatures.
_CONTACTS = 4
_MOST_PEOPLE = 8  # in one recording
_KINDS = {
    "eog": r"[hvlr]?eog[hvlr]?|loc|roc",
    "ecg": r"e[ck]g[lr]?",
    "emg": r"emg[lr]?|chin",
    "misc": r"resp(iration)?|s[ap]o|pleth|ppg|pulse|trig(ger)?|status|stim?|marker|events?"
    r"|acc(el)?[xyz]?|gyro?[xyz]?|temp|gsr|eda|aux|photic|airflow|snore|battery|counter",
}
# Left and right occipital or orbital cortex, and the temporal lobe.
_ALSO_ANATOMY = r"(?<![a-z])(loc|roc|temp)[\W_]*\d"


def _kind_by_name(name: str) -> str | None:
    words = re.findall("[a-z]+", name.lower())
    kinds = (
        k for k, rule in _KINDS.items() if any(re.fullmatch(rule, w) for w in words)
    )
    return next(kinds, None)


def _contacts(names: list[str]) -> set[str]:
    """Return the names like LOC1 to LOC6: an anatomical abbreviation, and numbers."""
    stems = {
        name: re.sub(r"\d+", "#", name.lower())
        for name in names
        if re.search(_ALSO_ANATOMY, name, re.I)
    }
    counts = Counter(stems.values())
    return {name for name, stem in stems.items() if counts[stem] >= _CONTACTS}


def misfiled_channels(info: mne.Info) -> dict[str, str]:
    """Return the true type of each such channel, by name."""
    types = info.get_channel_types()
    names = [
        name for name, kind in zip(info.ch_names, types, strict=True) if kind == "eeg"
    ]
    contacts = _contacts(names)
    found = {
        name: kind
        for name in names
        if name not in contacts and (kind := _kind_by_name(name))
    }
    # Nihon Kohden marks spare inputs "POL", but depth electrodes are all so marked.
    spare = [
        name
        for name in names
        if name.upper().startswith("POL ")
        and ("$" in name or position_by_name(name) is None)
    ]
    return dict.fromkeys(spare if len(spare) < len(names) / 2 else (), "misc") | found


def channel_kinds(info: mne.Info) -> list[str]:
    """Return each channel's type, corrected by its name."""
    true, pairs = (
        misfiled_channels(info),
        zip(info.ch_names, info.get_channel_types(), strict=True),
    )
    return [true.get(name, kind) for name, kind in pairs]


def channel_groups(info: mne.Info) -> Array:
    """Return each channel's type, and for the EEG of several people also whose it is.

    Their caps repeat the same names with a prefix or a suffix, as in ``C3-1`` and ``C3-2``.
    """
    groups = np.array(info.get_channel_types(), object)
    eeg = np.flatnonzero(groups == "eeg")
    words = [re.findall(r"[^\W_]+", info.ch_names[i].lower()) or [""] for i in eeg]
    for end in (-1, 0):
        pairs = [
            (each[end], tuple(each[1:] if end == 0 else each[:-1]))
            if len(each) > 1
            else ("", tuple(each))
            for each in words
        ]
        people, sites = (Counter(pair[k] for pair in pairs) for k in (0, 1))
        repeated = sum(sites[site] > 1 for _, site in pairs)
        is_few = 1 < len(people) <= min(_MOST_PEOPLE, len(sites))
        if is_few and len(sites) >= 3 and repeated > 0.75 * len(pairs):
            groups[eeg] = [f"eeg {person}" for person, _ in pairs]
            break
    return groups.astype(str)


def brain_channels(inst: RawOrEpochs, notes: list[str] | None = None) -> list[int]:
    """Return the good EEG, MEG and intracranial channels, and note any that are misfiled."""
    info, misfiled = inst.info, misfiled_channels(inst.info)
    types = info.get_channel_types()
    if misfiled and notes is not None:
        listed = ", ".join(f"{name} ({kind})" for name, kind in misfiled.items())
        notes.append(f"Kept out of the fit, as by name they are not EEG: {listed}.")
    left_out = {*misfiled, *info["bads"]}
    chosen = [
        index
        for index, kind in enumerate(types)
        if kind in BRAIN_TYPES and info.ch_names[index] not in left_out
    ]
    if chosen:
        return chosen
    if "csd" in types:
        raise ValueError(
            "The data are a current source density, in which the fields of the eyes, the "
            "heart and a bad electrode cannot be recognised. Clean the EEG first, and "
            "then call compute_current_source_density."
        )
    if misfiled:
        raise ValueError(
            "There is no good EEG or MEG channel: by their names, "
            f"{', '.join(list(misfiled)[:8])} are something else. If they are EEG, give "
            'picks="eeg".'
        )
    raise ValueError(
        "There is no good EEG or MEG channel. Set the types with set_channel_types, "
        'and check info["bads"].'
    )
