"""Reasons and notes say what was found, in words that agree with the data."""

import re

import numpy as np

from mne_icaplus import classify_components, clean, datasets
from mne_icaplus.artifacts import describe_restored


def test_the_region_is_where_the_topography_is_strongest():
    raw = datasets.load_eegmat(13).crop(5, 65)
    result, checked = clean(raw), 0
    patterns = result.ica.get_components()
    for index, reason in enumerate(result.labels.reasons):
        name = result.ica.ch_names[np.argmax(abs(patterns[:, index]))]
        if result.labels.labels[index] == "other" and name[0] in "OPC":
            assert not re.search("frontal", reason), (name, reason)
            checked += 1
    assert checked >= 3
    assert "posterior" in result.labels.reasons[0]


def test_a_reason_gives_the_evidence_or_says_who_overruled_it(raw, ica):
    labels = classify_components(ica, raw)
    (eyes,), line = labels.select("eog"), labels.select("line_noise")[0]
    assert re.match(
        r"Blinks: .*the shape of blinks \(\d+% match\)", labels.reasons[eyes]
    )
    assert re.match(r"Line noise at 60 Hz: \d+% of its power", labels.reasons[line])
    changed = labels.relabel({eyes: "other"}).reasons[eyes]
    assert changed == 'Changed by the user; the label was "Eyes".'

    # In log-odds, this threshold takes the strongest line to a score of about 0.35.
    score, peak = (
        labels.scores["line_noise"][line],
        labels.features["line_peak_db"][line],
    )
    shortfall = (np.log(score / (1 - score)) + 0.6) / 8
    threshold = peak * np.expm1(4 * shortfall) ** 0.25
    labels = classify_components(ica, raw, thresholds={"line_peak_db": threshold})
    assert re.match(
        r"Probably not line noise at 60 Hz \(0.3\d\): the thresholds option lowered",
        labels.reasons[line],
    )


def test_uncleaned_segments_are_given_by_their_times():
    spans = [slice(475 + 100 * k, 485 + 100 * k) for k in range(7)]
    assert describe_restored(spans[:1], 10).startswith(
        "The data were not cleaned from 47.5 to 48.5 s, because cleaning increased"
    )
    assert "to 88.5 s and later (7 segments, 7.0 s in all)" in describe_restored(
        spans, 10
    )
