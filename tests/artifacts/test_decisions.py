"""No side condition switches a class off, and close calls are the user's."""

import json
from dataclasses import replace

import mne
import numpy as np
import pytest
from helpers import classes_of, real, require_recordings, small_simulation
from proving_ground import real as catalogue
from proving_ground.outcomes import blink_peaks, locked_left
from proving_ground.real._loaders import LAB_BLINK_COMPONENTS, load_lab_ica
from scipy import signal

from mne_icaplus import (
    classify_components,
    clean,
    clean_study,
    read_cleaning,
    remove_artifacts,
)
from mne_icaplus.artifacts import _detection
from mne_icaplus.cli import main

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()


def share_left(part, truth, cleaned):
    left = cleaned.get_data("eeg") - truth.get_data("eeg")
    return np.sum(part * left) / np.sum(part**2)


def peaks_of(part):
    source = abs(part[part.var(axis=1).argmax()])
    return signal.find_peaks(source, 0.5 * source.max(), distance=50)[0]


def with_channel(raw, values, kind):
    info = mne.create_info([kind], raw.info["sfreq"], kind)
    return raw.copy().add_channels(
        [mne.io.RawArray([values], info)], force_update_info=True
    )


def test_the_blink_components_of_a_labs_own_decompositions():
    require_recordings()
    others = 0
    for (person, run), blinks in LAB_BLINK_COMPONENTS.items():
        epochs, ica = load_lab_ica(person, run)
        labels = classify_components(ica, epochs)
        assert labels.labels[blinks] == "eog"
        others += len(labels.artifacts) - 1
        case = catalogue.load(f"search_ica/{person}.{run}/trials")
        assert case.score(remove_artifacts(ica, epochs, labels))["eog left"] <= 0.25
    assert others <= 3


@pytest.mark.parametrize("lead", ["pops", "someone else's", "flat", "their own"])
def test_the_heart_goes_whatever_the_ecg_lead_shows(lead):
    simulation, rng = small_simulation(("heartbeat",)), np.random.default_rng(0)
    heart, count = simulation.artifacts["heartbeat"], simulation.raw.n_times
    other = small_simulation(("heartbeat",), heart_rate=83, seed=1).artifacts[
        "heartbeat"
    ]
    values = {
        "pops": rng.normal(0, 5e-6, count)
        + 1e-3 * np.isin(range(count), rng.choice(count, 20)),
        "someone else's": 50 * other[2],
        "flat": np.zeros(count),
        "their own": 50 * heart[2],
    }[lead]
    result = clean(with_channel(simulation.raw, values, "ecg"))
    assert share_left(heart, simulation.clean, result.inst) < 0.1
    assert result.doubts == {}


@pytest.mark.parametrize("delay", [-0.03, 0, 0.02, 0.25])
def test_triggers_that_the_beats_set_off_do_not_hide_the_heart(delay):
    simulation = small_simulation(("heartbeat",))
    heart = simulation.artifacts["heartbeat"]
    onsets = peaks_of(heart)[1:-1] / 160 + delay
    raw = simulation.raw.copy().set_annotations(mne.Annotations(onsets, 0, "S 12"))
    assert share_left(heart, simulation.clean, clean(raw).inst) < 0.1


def one_blink():
    blinks = small_simulation(("blinks",)).artifacts["blinks"]
    peak = peaks_of(blinks)[2]
    shape = blinks[:, peak - 50 : peak + 70] * signal.windows.tukey(120)
    return shape / abs(shape).max()


def placed(shape, seconds, n_times=6400):
    out = np.zeros((len(shape), n_times))
    for at in np.round(np.multiply(seconds, 160)).astype(int):
        out[:, at : at + shape.shape[1]] += shape
    return out


BLINK_TIMES = np.cumsum(np.random.default_rng(0).uniform(1.6, 3.2, 14))


def test_one_squeeze_does_not_hide_the_blinks():
    truth = small_simulation(()).raw
    blinks = 80e-6 * placed(one_blink(), BLINK_TIMES)
    squeeze = 700e-6 * placed(signal.resample(one_blink(), 360, axis=1), [37])
    result = clean(mne.io.RawArray(truth.get_data() + blinks + squeeze, truth.info))
    assert result.labels.scores["eog"].max() > 0.95
    assert abs(share_left(blinks, truth, result.inst)) < 0.15


def test_the_blinks_go_and_the_discharges_among_them_stay():
    truth, shape = small_simulation(()).raw, one_blink()
    blinks = 120e-6 * placed(shape, BLINK_TIMES[:10])
    times = np.arange(120) / 160
    source = (
        np.exp(-(((times - 0.2) / 0.012) ** 2) / 2) + 0.5 * shape[0] / shape[0].max()
    )
    discharges = 200e-6 * placed(np.outer(shape[:, 50], source), [30, 33.5, 37])
    result = clean(mne.io.RawArray(truth.get_data() + blinks + discharges, truth.info))
    assert abs(share_left(blinks, truth, result.inst)) < 0.15
    assert share_left(discharges, truth, result.inst) > 0.8


@pytest.mark.filterwarnings("ignore:.*samples are too few for")
def test_blinks_at_a_steady_latency_in_short_epochs():
    raw = real("eegmmidb", 5).filter(1, None).set_eeg_reference()
    peaks = blink_peaks(raw)
    epochs = mne.Epochs(
        raw, np.c_[peaks, 0 * peaks, 1 + 0 * peaks], None, -0.6, 0.6, None, preload=True
    )
    before, after = (
        np.ptp(x.average().get_data("Fp1")) for x in (epochs, clean(epochs).inst)
    )
    assert after < 0.35 * before


@pytest.mark.parametrize("subject", [1, 3])
@pytest.mark.parametrize("sites", [None, TEN_TWENTY])
def test_a_tense_forehead_loses_its_blinks(subject, sites):
    raw = real("eegmmidb", subject).filter(1, None).set_eeg_reference().pick(sites)
    noise = np.random.default_rng(0).normal(0, 150e-6, (2, raw.n_times))
    rows, tense = [raw.ch_names.index(name) for name in ("Fp1", "Fp2")], raw.copy()
    tense._data[rows] += (muscle := mne.filter.filter_data(noise, 160, 25, None))
    cleaned = clean(tense).inst
    cleaned._data[rows] -= muscle
    assert locked_left(raw, cleaned, blink_peaks(raw)) < 0.15


@pytest.fixture
def unsure(monkeypatch):
    """Give blinks a chosen score, whatever they are like."""

    def set_score(score):
        log_odds = _detection.LogisticModel.log_odds

        def capped(model, features):
            most = {"blinks": np.log(score / (1 - score)), "eye movements": -9}
            return np.minimum(log_odds(model, features), most.get(model.name, np.inf))

        monkeypatch.setattr(_detection.LogisticModel, "log_odds", capped)

    return set_score


@pytest.mark.parametrize(
    ("score", "removing"),
    [(0.1, ""), (0.3, "remove"), (0.7, "remove decide"), (0.9, "remove decide keep")],
)
def test_close_calls_are_the_users_choice(unsure, score, removing):
    simulation = small_simulation(("blinks",))
    unsure(score)
    for choice in ("keep", "decide", "remove"):
        result = clean(simulation.raw, close_calls=choice)
        left = share_left(simulation.artifacts["blinks"], simulation.clean, result.inst)
        is_removed, is_close = choice in removing, 0.2 < score < 0.8
        assert left == pytest.approx(float(not is_removed), abs=0.1)
        assert (classes_of(result.labels) == {"eog"}) == is_removed
        assert bool(result.labels.close_calls) == is_close
        # Blinks that are kept with a low score count as bursts.
        topics = ["stretches"] * (score < 0.5 and not is_removed)
        topics += ["brain" if is_removed else "eog"] * is_close
        assert list(result.doubts) == topics
        again = remove_artifacts(result.ica, simulation.raw, result.labels)
        np.testing.assert_allclose(again.get_data(), result.inst.get_data(), atol=1e-9)
    with pytest.raises(ValueError, match="close_calls"):
        clean(simulation.raw, close_calls="drop")


def test_a_study_keeps_its_choice_of_close_calls(tmp_path, unsure, no_report):
    small_simulation(("blinks",)).raw.save(source := tmp_path / "a_raw.fif")
    unsure(0.3)
    assert (
        main(
            [
                "clean",
                str(source),
                "-o",
                str(out := tmp_path / "out"),
                "--close-calls",
                "remove",
            ]
        )
        == 0
    )
    assert json.loads((out / "a_record.json").read_text())["labels"]["cutoff"] == 0.2
    assert classes_of(read_cleaning(out).labels) == {"eog"}
    assert "close calls were removed" in (out / "methods.txt").read_text("utf-8")
    assert (
        "another setting for close_calls" in clean_study(source, out).failed[0].message
    )


def test_a_note_names_a_component_that_is_removed_whole(raw):
    from mne_icaplus.cleaning import remove_components

    first = clean(raw)
    labels = first.labels.relabel(
        {(brain := first.labels.labels.index("other")): "ecg"}
    )
    chosen = {index: labels.labels[index] for index in labels.artifacts}
    (result,) = remove_components(
        first.ica, [raw], labels, chosen, "targeted", ["ecg"], [[]], faults=[None]
    )
    assert any(f"Component {brain} was removed whole" in note for note in result.notes)


def test_every_released_feature_answers_in_every_way(raw, ica):
    labels = classify_components(ica, raw)
    for features in (
        labels.features,
        replace(labels, features=dict(labels.features)).features,
    ):
        for name in (
            "eye_misfit",
            "lone_event",
            "event_crowd",
            "odd_steps",
            "eye_rank",
        ):
            assert name in features
            with pytest.warns(FutureWarning, match="no longer measured"):
                assert np.isnan(features.get(name)).all()
        assert features.get("kurtosis") is features["kurtosis"]
        assert "eye_misfits" not in features and features.get("eye_misfits", 3) == 3
