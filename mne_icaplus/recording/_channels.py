"""Channel types, as corrected by the channels' names, and the EEG's reference."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import mne
import numpy as np
from scipy import linalg

from .._base import Array
from ..plugin import RawOrEpochs, Samples
from ._geometry import position_by_name

BRAIN_TYPES = ("eeg", "mag", "grad", "seeg", "ecog", "dbs")
AVERAGE_PROJECTOR = mne.io.constants.FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
_ROUNDING = 1e-2  # the error of a stored zero, relative to the first differences
_TYPE_PATTERNS = {
    "eog": r"[hvlr]?eog[hvlr]?|loc|roc",
    "ecg": r"e[ck]g[lr]?",
    "emg": r"emg[lr]?|chin",
    "misc": r"resp(iration)?|s[ap]o|pleth|ppg|pulse|trig(ger)?|status|stim?|marker|events?"
    r"|acc(el)?[xyz]?|gyro?[xyz]?|temp|gsr|eda|aux|photic|airflow|snore|battery|counter",
}


def mistyped_channels(info: mne.Info) -> dict[str, str]:
    """Return the true type of each channel that loads as EEG but is named otherwise."""
    pairs = zip(info.ch_names, info.get_channel_types(), strict=True)
    names = [name for name, kind in pairs if kind == "eeg"]
    # LOC, ROC and TEMP also name brain regions: 4 or more numbered ones are contacts.
    stems = {
        name: re.sub(r"\d+", "#", name.lower())
        for name in names
        if re.search(r"(?<![a-z])(loc|roc|temp)[\W_]*\d", name, re.I)
    }
    n_contacts, found = Counter(stems.values()), dict[str, str]()
    for name in names:
        if name in stems and n_contacts[stems[name]] >= 4:
            continue
        words = re.findall("[a-z]+", name.lower())
        for kind, pattern in _TYPE_PATTERNS.items():
            if any(re.fullmatch(pattern, word) for word in words):
                found.setdefault(name, kind)
    # Nihon Kohden marks spare inputs "POL", but also all depth electrodes.
    spare = [
        name
        for name in names
        if name.upper().startswith("POL ")
        and ("$" in name or position_by_name(name) is None)
    ]
    return dict.fromkeys(spare if len(spare) < len(names) / 2 else (), "misc") | found


def channel_kinds(info: mne.Info) -> list[str]:
    """Return each channel's type, corrected by its name."""
    misfiled = mistyped_channels(info)
    pairs = zip(info.ch_names, info.get_channel_types(), strict=True)
    return [misfiled.get(name, kind) for name, kind in pairs]


def channel_groups(info: mne.Info) -> Array:
    """Return each channel's type, with the participant added for hyperscanning EEG.

    Several people's caps repeat the same names with a prefix or a suffix: ``C3-1`` and
    ``C3-2`` are in the groups ``"eeg 1"`` and ``"eeg 2"``.
    """
    groups = np.array(info.get_channel_types(), object)
    eeg = np.flatnonzero(groups == "eeg")
    words = [re.findall(r"[^\W_]+", info.ch_names[i].lower()) or [""] for i in eeg]
    for end in (-1, 0):
        # Split each name into the participant and the site.
        pairs = [
            (each[end], tuple(each[1:] if end == 0 else each[:-1]))
            if len(each) > 1
            else ("", tuple(each))
            for each in words
        ]
        people, sites = (Counter(pair[k] for pair in pairs) for k in (0, 1))
        repeated = sum(sites[site] > 1 for _, site in pairs)
        is_few = 1 < len(people) <= min(8, len(sites))
        if is_few and len(sites) >= 3 and repeated > 0.75 * len(pairs):
            groups[eeg] = [f"eeg {person}" for person, _ in pairs]
            break
    return groups.astype(str)


def brain_channels(inst: RawOrEpochs, notes: list[str] | None = None) -> list[int]:
    """Return the good EEG, MEG and intracranial channels, and note any mistyped ones."""
    info, misfiled = inst.info, mistyped_channels(inst.info)
    types = info.get_channel_types()
    if misfiled and notes is not None:
        listed = ", ".join(f"{name} ({kind})" for name, kind in misfiled.items())
        notes.append(
            f"Left out of the fit, as their names show they are not EEG: {listed}."
        )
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
            "The data are a current source density, in which the topographies of "
            "artifacts cannot be recognised. Clean the EEG first, and compute the current "
            "source density afterwards."
        )
    if misfiled:
        raise ValueError(
            "There is no good EEG or MEG channel: by their names, "
            f"{', '.join(list(misfiled)[:8])} are of another type. If they are EEG, "
            'select them with picks="eeg".'
        )
    raise ValueError(
        "There is no good EEG or MEG channel. Check that the channel types are set "
        "correctly, and that not all channels are marked as bad."
    )


class Reference(NamedTuple):
    """The mean of some electrodes, which has been subtracted from some channels."""

    members: Array  # both are indices into the recording's channels
    channels: Array

    @property
    def is_average(self) -> bool:
        """Whether most channels are members, and not a few such as the mastoids."""
        return 2 * len(self.members) > len(self.channels)


def is_constant(combinations: Array, data: Array) -> bool:
    """Return whether ``combinations @ data`` is constant in time, up to rounding."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(data)
        if not steps.size:
            return False
        scale = np.median(np.abs(steps).max(axis=1))
        return bool(np.abs(combinations @ steps).max() < _ROUNDING * scale)


def sum_to_zero(data: Array) -> bool:
    """Return whether the rows of ``(n_channels, n_times)`` sum to a constant."""
    return is_constant(np.full(len(data), 1 / len(data)), data)


def find_references(inst: RawOrEpochs, excerpts: list[slice]) -> list[Reference]:
    """Find each cap's reference, if it is a mean of electrodes that are in the data."""
    groups = channel_groups(inst.info)
    eeg = np.flatnonzero(np.array(inst.get_channel_types()) == "eeg")
    caps = [eeg[groups[eeg] == each] for each in sorted(set(groups[eeg]))]
    found = [each for cap in caps if (each := _find_reference(inst, cap, excerpts))]
    if not found and len(caps) > 1 and (joint := _find_reference(inst, eeg, excerpts)):
        return [joint]
    return found


def _find_reference(
    inst: RawOrEpochs, cap: Array, excerpts: list[slice]
) -> Reference | None:
    # MNE leaves the channels that are marked bad out of the average.
    """Return the first candidate set of electrodes that sums to zero in most excerpts."""
    good = np.flatnonzero(~np.isin(np.array(inst.ch_names)[cap], inst.info["bads"]))
    if len(good) < 3:
        return None
    blocks = [Samples(inst, cap).read(each) for each in excerpts]
    steps = np.hstack([np.diff(np.nan_to_num(x, posinf=0, neginf=0)) for x in blocks])
    varying = good[steps[good].any(axis=1)]
    candidates = [good, np.arange(len(cap))]
    if len(varying) >= 3:
        gram = steps[varying] @ steps[varying].T
        # Try the most anticorrelated pair, and the support of the null vector.
        powers = gram.diagonal()[:, None] + gram.diagonal()
        pair = np.unravel_index(np.argmin(gram / powers), gram.shape)
        null = abs(np.linalg.eigh(gram)[1][:, 0])
        candidates += [varying[list(pair)], varying[null > null.max() / 2]]
    for members in (each for each in candidates if len(set(each)) > 1):
        if np.mean([sum_to_zero(block[members]) for block in blocks]) > 0.5:
            return Reference(cap[members], cap)
    return None


def projected_out(
    info: mne.Info, picks: Array, include_inactive: bool = False
) -> Array:
    """Return an orthonormal ``(n_picks, n_vectors)`` basis of the active projectors.

    It is empty if the only one is the average reference, unless ``include_inactive``.
    """
    active = [each for each in info["projs"] if each["active"] or include_inactive]
    if not any(
        include_inactive or each["kind"] != AVERAGE_PROJECTOR for each in active
    ):
        return np.empty((len(picks), 0))
    names, vectors = [info.ch_names[pick] for pick in picks], []
    for each in (projector["data"] for projector in active):
        for row in each["data"]:
            weights = dict(zip(each["col_names"], row, strict=True))
            vector = np.array([weights.get(name, 0.0) for name in names], float)
            vectors.append(vector / (np.linalg.norm(vector) or 1))
    return linalg.orth(np.transpose(vectors), 1e-2)


def null_vectors(samples: Samples, references: list[Reference], span: slice) -> Array:
    """Return the ``(n_picks, n_vectors)`` null space of the references and projectors."""
    picks, block = samples.picks, samples.read(span)
    means = [
        np.isin(picks, each.members) / len(each.members)
        for each in references
        if np.isin(each.members, picks).all()
    ]
    vectors = projected_out(samples.inst.info, picks)
    # A projector no longer holds once one of its channels is left out.
    holds = is_constant(vectors.T, block) if vectors.size else False
    return np.column_stack([vectors if holds else vectors[:, :0], *means])


def zero_throughout(
    vectors: Array, read: Callable[[slice], Array], blocks: list[slice], good: Array
) -> Array:
    """Return the unit columns of ``vectors`` along which all good samples are constant.

    A reference may hold for only most of the time. An artifact that violates it must
    remain removable.
    """
    residuals, scale = np.zeros(vectors.shape[1]), 0.0
    for span in blocks if vectors.size else ():
        with np.errstate(invalid="ignore"):
            steps = np.diff(read(span))[:, good[span][1:] & good[span][:-1]]
        steps = np.nan_to_num(steps, copy=False, posinf=0, neginf=0)
        residuals += np.square(vectors.T @ steps).sum(axis=1)
        scale += np.vdot(steps, steps) / len(steps)
    return vectors[:, residuals <= _ROUNDING**2 * scale]
