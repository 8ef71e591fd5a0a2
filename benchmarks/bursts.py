"""The correction of bursts, beside meegkit's ASR, GEDAI and autoreject."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import mne
import numpy as np
from _common import main, table
from bursts_added import CALM_PEOPLE, with_bursts
from proving_ground._head import template
from proving_ground.real._loaders import load_invaders, load_oddball

from mne_icaplus import clean, datasets

Raw = mne.io.BaseRaw


def _ours(**options) -> Callable[[Raw], Raw]:
    return lambda raw: clean(raw, classes=[], n_components=3, **options).inst


def _asr(raw: Raw) -> Raw:
    """Calibrate on the recording's own clean windows, with a cutoff of 5."""
    from meegkit.asr import ASR

    model, second = ASR(sfreq=raw.info["sfreq"], cutoff=5), round(raw.info["sfreq"])
    data = 1e6 * raw.get_data()
    model.fit(data)
    parts = [
        model.transform(data[:, at : at + second])
        for at in range(0, raw.n_times, second)
    ]
    return raw.copy().apply_function(
        lambda _: 1e-6 * np.hstack(parts), channel_wise=False
    )


def _gedai(raw: Raw) -> Raw | None:
    """Use its defaults. It needs 10-05 names, and returns an average reference."""
    with mne.use_log_level("error"):  # its import resets the level
        from gedai import MultibandGedai

    if len(raw.ch_names) < 8 or not set(raw.ch_names) <= set(template()):
        return None
    model = MultibandGedai()
    model.fit_raw(raw.copy(), verbose="error")
    return model.transform_raw(raw.copy(), verbose="error").set_annotations(
        raw.annotations
    )


METHODS: dict[str, Callable[[Raw], Raw | None]] = {
    "none": lambda raw: raw,
    'bursts="mark"': _ours(bursts="mark"),
    'bursts="correct"': _ours(bursts="correct"),
    "ASR": _asr,
    "GEDAI": _gedai,
}


def _decibels(error: np.ndarray, truth: np.ndarray) -> float:
    error, truth = (each - each.mean(axis=0) for each in (error, truth))
    return float(10 * np.log10(max(np.sum(error**2) / np.sum(truth**2), 1e-4)))


def known() -> None:
    """Add real bursts to quiet recordings. A marked sample counts as lost."""

    def row(name, method):
        scores = []
        for person in CALM_PEOPLE:
            for rank in (3, 19):
                raw, truth, inside = with_bursts(person, rank)
                error = (
                    np.nan_to_num(method(raw).get_data(reject_by_annotation="NaN"))
                    - truth
                )
                scores += [
                    _decibels(error, truth),
                    _decibels(error[:, ~inside], truth[:, ~inside]),
                ]
        return [name, *np.reshape(scores, (-1, 4)).mean(axis=0)[:3].round(1).tolist()]

    table(
        "Error in dB of the true signal, under an average reference",
        ["method", "bursts of rank 3", "between them", "bursts of full rank"],
        (row(*each) for each in METHODS.items()),
    )


def _effect(epochs: mne.BaseEpochs, window: tuple[float, float]) -> tuple[float, float]:
    """Return the RMS size and standard error, in µV, of code 1 less code 2 if it is there.

    Both are over the channels and over bins of 50 ms.
    The size is corrected for the noise in the averages, which would add to it.
    """
    edges = np.linspace(*window, round((window[1] - window[0]) / 0.05) + 1)
    means = 1e6 * np.hstack(
        [epochs.get_data(tmin=a, tmax=b).mean(axis=2) for a, b in pairwise(edges)]
    )
    groups = [
        means[epochs.events[:, 2] == code] for code in np.unique(epochs.events[:, 2])
    ]
    effect = groups[0].mean(axis=0) - sum(each.mean(axis=0) for each in groups[1:])
    variance = np.mean(sum(each.var(axis=0, ddof=1) / len(each) for each in groups))
    return float(np.sqrt(max(np.mean(effect**2) - variance, 0))), float(
        np.sqrt(variance)
    )


def erps() -> None:
    """Treat the bursts that a cleaning with repair leaves, and measure a real ERP."""
    from autoreject import get_rejection_threshold

    def by_target(name):
        return {"target": 1, "nontarget": 2}.get(name)

    def by_face(name):
        return {"face": 1, "house": 2}.get(name.split("-")[0])

    def every_number(name):
        return 1 if name.startswith("Stimulus") else None

    experiments = {
        "faces": (datasets.load_faces().crop(0, 420), by_face, (0.13, 0.19)),
        **{
            f"oddball {n}": (load_oddball(n), every_number, (0.2, 0.6)) for n in (1, 25)
        },
        "invaders": (load_invaders(), by_target, (0.2, 0.6)),
        **{f"p300 {n}": (datasets.load_p300(n), by_target, (0.2, 0.6)) for n in (1, 2)},
    }

    def row(name, raw, codes, window):
        raw = raw.resample(250) if raw.info["sfreq"] > 300 else raw
        raw = clean(raw.filter(0.5, 40, picks="all"), repair=True).inst.pick("eeg")
        events = mne.events_from_annotations(raw, codes)[0]

        def cut(treated):
            epochs = mne.Epochs(treated, events, None, -0.2, 0.6, preload=True)
            return epochs.set_eeg_reference() if len(raw.ch_names) > 8 else epochs

        treated = [method(raw) for method in METHODS.values()]
        epochs = [None if each is None else cut(each) for each in treated]
        limits = get_rejection_threshold(epochs[0], random_state=0, verbose=False)
        epochs.append(epochs[0].copy().drop_bad(limits))
        return [
            name,
            *(
                "" if x is None else "{:.2f} ± {:.2f}".format(*_effect(x, window))
                for x in epochs
            ),
        ]

    table(
        "The size of the effect and its standard error, in µV",
        ["recording", *METHODS, "autoreject, global"],
        (row(name, *each) for name, each in experiments.items()),
    )


if __name__ == "__main__":
    main(__doc__, [known, erps])
