"""Measure the cleaning beside ICLabel and MNE's find_bads methods. Run it alone.

The peers are given our decomposition, so that only labels and removal differ.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import mne
import numpy as np
from _common import SUBJECTS, main, race, recording, table
from _known_truth import CASES, contaminated
from _measures import alpha_lost, blink_peaks, error_db, locked_left, mains_left
from mne.preprocessing import ICA
from mne_icalabel import label_components

from mne_icaplus import classify_components, clean, datasets, remove_artifacts


def _dropped(ica: ICA, raw: mne.io.BaseRaw, components: list[int]) -> mne.io.BaseRaw:
    ica.exclude = []
    return ica.apply(raw.copy(), exclude=components)


def _iclabel(ica: ICA, raw: mne.io.BaseRaw) -> list[int]:
    labels = label_components(raw, ica.copy(), "iclabel")["labels"]
    return [
        i
        for i, each in enumerate(labels)
        if each in ("eye blink", "heart beat", "line noise")
    ]


def real_eeg() -> None:
    """Clean run 3 of eight people, average-referenced."""
    found: dict[str, list[list[float]]] = {}
    for subject in SUBJECTS:
        raw = recording(subject).copy().set_eeg_reference()
        result = clean(raw)
        ica, labels = result.ica, result.labels
        versions = {
            "targeted": result.inst,
            "whole components": remove_artifacts(ica, raw, labels, mode="whole"),
            "ICLabel": _dropped(ica, raw, _iclabel(ica, raw)),
            "find_bads_eog": _dropped(
                ica, raw, ica.find_bads_eog(raw, ["Fp1", "Fp2"])[0]
            ),
            "targeted, heart kept": remove_artifacts(
                ica, raw, labels, classes=["eog", "line_noise"]
            ),
        }
        for name, after in versions.items():
            blink = locked_left(raw, after, blink_peaks(raw))
            found.setdefault(name, []).append(
                [blink, mains_left(raw, after), alpha_lost(raw, after)]
            )
    rows = [
        [
            name,
            *(
                f"{np.nanmedian(each):.4f} ({np.nanmax(each):.4f})"
                for each in np.transpose(values)
            ),
        ]
        for name, values in found.items()
    ]
    columns = ["blink left", "mains left", "alpha lost"]
    table("Real EEG: the median, and the worst", ["", *columns], rows)
    each = [
        [f"S00{s}", *values]
        for s, values in zip(SUBJECTS, found["targeted"], strict=True)
    ]
    table("Targeted removal, by person", ["", *columns], each)


def known_eeg() -> None:
    """Clean EEG to which real blinks, a real ECG and simulated mains were added."""

    def rows() -> Iterator[list[Any]]:
        for case in CASES:
            raw, truth = contaminated(case)
            result = clean(raw)
            whole = remove_artifacts(result.ica, raw, result.labels, mode="whole")
            peer = _dropped(result.ica, raw, _iclabel(result.ica, raw))
            errors = (error_db(truth, each) for each in (raw, result.inst, whole, peer))
            yield [f"Subject{case[0]:02}, {case[3]} Hz", *errors]

    table(
        "Known truth, EEG: error in dB",
        ["background", "uncleaned", "targeted", "whole", "ICLabel"],
        rows(),
    )


def known_meg() -> None:
    """Clean simulated MEG. MNE's methods get a perfect EOG channel, and no mains."""

    def rows() -> Iterator[list[Any]]:
        for system in ("sss", "ctf", "kit"):
            simulated = datasets.simulate_meg(
                datasets.load_meg(system).info, artifacts=["blinks", "heartbeat"]
            )
            raw, blinks = simulated.raw, simulated.artifacts["blinks"]
            result = clean(raw, n_components=40)
            whole = remove_artifacts(result.ica, raw, result.labels, mode="whole")
            course = blinks[[blinks.var(axis=1).argmax()]]
            eog = mne.io.RawArray(
                1e-4 * course / course.std(),
                mne.create_info(["EOG"], raw.info["sfreq"], "eog"),
            )
            helped = raw.copy().add_channels([eog], force_update_info=True)
            bad = (
                result.ica.find_bads_eog(helped)[0]
                + result.ica.find_bads_ecg(helped)[0]
            )
            versions = (raw, result.inst, whole, _dropped(result.ica, raw, bad))
            yield [system, *(error_db(simulated.clean, each) for each in versions)]

    table(
        "Known truth, simulated MEG: error in dB",
        ["sensors", "uncleaned", "targeted", "whole", "find_bads"],
        rows(),
    )


def classifier_time() -> None:
    """Time the classifiers on one run."""
    raw = recording(5).copy().set_eeg_reference()
    ica = ICA(method="picard_h2").fit(raw)
    ours, peer = race(
        {
            "ours": partial(classify_components, ica, raw),
            "peer": partial(_iclabel, ica, raw),
        },
        20,
    ).values()
    table(
        "Classifying 63 components",
        ["ours (s)", "ICLabel (s)", "ratio"],
        [[ours.seconds, peer.seconds, peer.seconds / ours.seconds]],
    )


if __name__ == "__main__":
    main(__doc__, [real_eeg, known_eeg, known_meg, classifier_time])
