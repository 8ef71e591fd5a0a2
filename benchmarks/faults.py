"""Bad channels and segments, beside pyprep, MNE's LOF and autoreject.

The faults are simulated and added to real recordings; see faults_added.py. The peers
need the packages pyprep and autoreject. They take minutes, so their answers are cached.
"""

from __future__ import annotations

from collections import Counter

import mne
import numpy as np
import pooch
from _common import main, table
from faults_added import (
    ELECTRODE_FAULTS,
    MOVEMENTS,
    add_movements,
    break_electrodes,
)
from joblib import Memory

from mne_icaplus import clean, datasets, find_faults

PEOPLE = (1, 2, 3, 4, 5, 6, 7, 8, 17, 18, 19, 20)
LOF_THRESHOLDS = (1.5, 2, 2.5, 3, 4)
_cached = Memory(pooch.os_cache("mne_icaplus") / "faults_peers", verbose=0).cache


def named(raw) -> set[str]:
    """Return the channels that we find bad, throughout or for a time."""
    faults = find_faults(raw)
    return {*faults.channels, *(n for each in faults.stretches.ch_names for n in each)}


def marked(raw) -> np.ndarray:
    """Return the samples that we find bad on all channels."""
    inside = np.zeros(raw.n_times, bool)
    for span in find_faults(raw).spans(raw):
        inside[span.start : span.stop] |= not span.names
    return inside


def _for_peer(data, sfreq, places):
    """Rebuild a recording from what the cache can hash."""
    raw = mne.io.RawArray(data.copy(), mne.create_info(list(places), sfreq, "eeg"))
    return raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))


def _hashable(raw):
    raw = raw.copy().pick("eeg")
    places = {each["ch_name"]: each["loc"][:3].copy() for each in raw.info["chs"]}
    return raw.get_data(), raw.info["sfreq"], places


@_cached
def _pyprep(*recording) -> dict[str, set[str]]:
    from pyprep import NoisyChannels

    raw = _for_peer(*recording)
    finder = NoisyChannels(raw.notch_filter(60), random_state=0)  # as PREP has it
    finder.find_all_bads()
    return {"pyprep": set(finder.get_bads())}


@_cached
def _lof(*recording) -> dict[str, set[str]]:
    raw = _for_peer(*recording).filter(1, 40)
    scores = mne.preprocessing.find_bad_channels_lof(raw, return_scores=True)[1]
    names = np.array(raw.ch_names)
    return {f"LOF at {t}": set(names[abs(scores) >= t]) for t in LOF_THRESHOLDS}


@_cached
def _autoreject(*recording) -> dict[str, np.ndarray]:
    from autoreject import AutoReject, get_rejection_threshold

    raw = _for_peer(*recording).filter(1, 40)
    epochs = mne.make_fixed_length_epochs(raw, 1, preload=True).decimate(2)
    limit = get_rejection_threshold(epochs, random_state=0, verbose=False)["eeg"]
    local = AutoReject(
        cv=4, thresh_method="random_search", random_state=0, verbose=False
    )
    log = local.fit(epochs).get_reject_log(epochs)
    rejected = {
        "autoreject, global": np.ptp(epochs.get_data(), axis=2).max(axis=1) > limit,
        "autoreject, local": log.bad_epochs,
    }
    seconds = np.minimum(raw.times.astype(int), len(epochs) - 1)
    return {name: each[seconds] for name, each in rejected.items()}


def _by_all(raw) -> dict[str, set[str]]:
    return {
        "find_faults": named(raw),
        **_pyprep(*_hashable(raw)),
        **_lof(*_hashable(raw)),
    }


def _scores(cases):
    """Return the columns for (added by name, found, found before the adding)."""
    added = Counter(kind for broken, _, _ in cases for kind in broken.values())
    hits = Counter(k for broken, now, _ in cases for n, k in broken.items() if n in now)
    return [
        f"{hits.total() / added.total():.0%}",
        *(f"{hits[kind]}/{added[kind]}" for kind in ELECTRODE_FAULTS),
        float(
            np.mean([len(now - before - set(broken)) for broken, now, before in cases])
        ),
    ]


def channels() -> None:
    """Add five bad channels to each of six 64-channel runs."""
    cases: dict[str, list] = {}
    for person in PEOPLE[::2]:
        raw = datasets.load_eegmmidb(person)
        before = _by_all(raw)
        broken = break_electrodes(raw, ELECTRODE_FAULTS, np.random.default_rng(person))
        for method, found in _by_all(raw).items():
            cases.setdefault(method, []).append((broken, found, before[method]))
    table(
        "Added bad channels",
        ["method", "found", *ELECTRODE_FAULTS, "false", "named in the untouched run"],
        (
            [method, *_scores(each), float(np.mean([len(case[2]) for case in each]))]
            for method, each in cases.items()
        ),
    )


def labs() -> None:
    """Add bad channels to recordings of five labs, and then change the reference."""
    changes = {
        "as recorded": lambda raw: raw,
        "average reference": lambda raw: raw.set_eeg_reference(),
    }
    recordings = [
        *map(datasets.load_eegmmidb, PEOPLE),
        *map(datasets.load_eegmat, (3, 6, 8, 9)),
        *map(datasets.load_child, ("v33p", "v219", "v309")),
        *map(datasets.load_infant, (92, 99)),
        datasets.load_eeglab(),
    ]

    def found(raw, change) -> set[str]:
        return named(change(raw.copy()))

    def row(name, change):
        cases = []
        for seed, raw in enumerate(recordings):
            rng, before, raw = (
                np.random.default_rng(seed),
                found(raw, change),
                raw.copy(),
            )
            kinds = rng.permutation(ELECTRODE_FAULTS)[
                : 5 if len(raw.ch_names) > 30 else 2
            ]
            broken = break_electrodes(raw, kinds.tolist(), rng, before)
            cases.append((broken, found(raw, change), before))
        return [name, *_scores(cases)]

    table(
        f"Added bad channels in {len(recordings)} recordings",
        ["then", "found", *ELECTRODE_FAULTS, "false"],
        (row(*each) for each in changes.items()),
    )


def segments() -> None:
    """Add three movements of 3 s to each run, and count the samples that are marked."""

    def shares(person, kind, with_peers):
        raw = datasets.load_eegmmidb(person)
        added = add_movements(raw, kind, np.random.default_rng(person))
        found = {"find_faults": marked(raw)}
        found |= _autoreject(*_hashable(raw)) if with_peers else {}
        return {name: (x[added].mean(), x[~added].mean()) for name, x in found.items()}

    groups = {kind: [shares(x, kind, False) for x in PEOPLE] for kind in MOVEMENTS}
    groups["one run of each"] = [
        shares(*each, True) for each in zip(PEOPLE, MOVEMENTS, strict=False)
    ]
    table(
        "Added movements",
        ["method", "movement", "of it marked (%)", "of the rest marked (%)"],
        (
            [method, kind, *(100 * np.mean([run[method] for run in runs], axis=0))]
            for kind, runs in groups.items()
            for method in runs[0]
        ),
    )


def face_effect(raw) -> tuple[float, float, int]:
    """Return the standard error in µV, the mean |t| and the trials of face minus house."""
    kinds = {
        f"{thing}-{pose}": code
        for code, thing in enumerate(("face", "house"), 1)
        for pose in ("upright", "inverted")
    }
    events = mne.events_from_annotations(raw, kinds)[0]
    epochs = mne.Epochs(raw, events, tmin=-0.2, tmax=0.3, preload=True)
    sizes = 1e6 * epochs.get_data("eeg", tmin=0.13, tmax=0.19).mean(axis=2)
    sizes -= sizes.mean(axis=1, keepdims=True)
    faces, houses = (sizes[epochs.events[:, 2] == code] for code in (1, 2))
    errors = np.sqrt(
        sum(each.var(axis=0, ddof=1) / len(each) for each in (faces, houses))
    )
    t = (faces.mean(axis=0) - houses.mean(axis=0)) / errors
    return float(np.sqrt(np.mean(errors**2))), float(abs(t).mean()), len(sizes)


def faces() -> None:
    """Measure the N170 of the face recording after each treatment."""
    raw = datasets.load_faces()

    def interpolated(names):
        copy = raw.copy()
        copy.info["bads"] = sorted(map(str, names))
        return len(names), copy.interpolate_bads()

    def cleaned(repair):
        result = clean(raw, repair=repair)
        return repair * len(result.faults.channels), result.inst

    start = _hashable(raw.copy().crop(0, 240))
    treatments = {
        "none": lambda: (0, raw),
        "pyprep's channels": lambda: interpolated(_pyprep(*start)["pyprep"]),
        "LOF's channels, at 1.5": lambda: interpolated(_lof(*start)["LOF at 1.5"]),
        "LOF's channels, at 3": lambda: interpolated(_lof(*start)["LOF at 3"]),
        "clean": lambda: cleaned(False),
        "clean(repair=True)": lambda: cleaned(True),
    }

    def row(name, treat):
        count, treated = treat()
        return [name, count, *face_effect(treated)]

    table(
        "Faces minus houses, 130 to 190 ms",
        ["treatment", "interpolated", "standard error, µV", "mean abs(t)", "trials"],
        (row(*each) for each in treatments.items()),
    )


if __name__ == "__main__":
    main(__doc__, [channels, labs, segments, faces])
