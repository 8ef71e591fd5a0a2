import numpy as np
import pytest
from helpers import small_simulation

from mne_icaplus import ICA, THRESHOLDS, classify_components

CLASS_OF = {
    "eog": "eog",
    "ecg": "ecg",
    "lin": "line_noise",
    "mus": "muscle",
    "ch_": "ch_noise",
}


@pytest.fixture(scope="module")
def scores():
    import mne

    from mne_icaplus.artifacts import classify, sources_for_removal

    simulation = small_simulation(
        ("blinks", "saccades", "heartbeat", "mains", "muscle", "pops")
    )
    eog = mne.io.RawArray(
        simulation.artifacts["blinks"][:1], mne.create_info(["V"], 160, "eog")
    )
    raw = simulation.raw.copy().add_channels([eog], force_update_info=True)
    ica = ICA(method="picard_h2").fit(raw)
    ica_sources = sources_for_removal(ica, raw, classify_components(ica, raw))
    return lambda **thresholds: (
        classify(ica, ica_sources, {**THRESHOLDS, **thresholds}).scores
    )


@pytest.mark.parametrize("name", THRESHOLDS)
def test_a_higher_threshold_lowers_its_class_alone(scores, name):
    lower, default, higher = (
        scores(**{name: THRESHOLDS[name] * k}) for k in (0.5, 1, 1.15)
    )
    for kind in default:
        if kind == CLASS_OF[name[:3]]:
            assert np.all(lower[kind] >= default[kind]) and np.all(
                default[kind] >= higher[kind]
            )
            assert np.any(lower[kind] > higher[kind])
        else:
            assert np.array_equal(lower[kind], higher[kind])


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        *(
            (f"eog_{each}", 1e4)
            for each in ("size", "kurtosis", "events", "frontal", "rise_ms")
        ),
        ("ecg_height", 1e3),
        ("line_peak_db", 1e3),
        ("line_ratio", 1.5),
    ],
)
def test_a_threshold_out_of_reach_rules_the_class_out(raw, ica, name, limit):
    assert not classify_components(ica, raw, thresholds={name: limit}).select(
        CLASS_OF[name[:3]]
    )


def test_printing_shows_what_matters_and_the_rest_is_at_hand(raw, ica):
    labels = classify_components(ica, raw)
    lines = str(labels).splitlines()
    n_shown = len({*labels.artifacts, *labels.close_calls})
    assert len(lines) == n_shown + 2 < 9
    assert lines[-1].startswith(f"The other {12 - n_shown} are not artifacts")
    assert len(labels.table().splitlines()) == 13
    assert any(reason.startswith("Alpha at") for reason in labels.reasons)
    pytest.importorskip("pandas")
    frame = labels.to_data_frame()
    assert frame["label"].tolist() == labels.labels
    assert np.array_equal(frame["score_eog"], labels.scores["eog"])
    assert np.array_equal(frame["kurtosis"], labels.features["kurtosis"])
