import mne
import numpy as np
import pytest
from helpers import CAP, classes_of, real, small_simulation
from numpy.testing import assert_allclose
from scipy import signal, stats

from mne_icaplus import ICA, classify_components, datasets, remove_artifacts
from mne_icaplus.artifacts import ICASources
from mne_icaplus.artifacts._detection import Target
from mne_icaplus.artifacts._mapping import ExcludedChannels
from mne_icaplus.artifacts._model import OutputBuffer
from mne_icaplus.artifacts._sources import match
from mne_icaplus.artifacts.cardiac import detect, fit
from mne_icaplus.recording._channels import mistyped_channels
from mne_icaplus.recording._geometry import position_by_name

ALL_THREE = {"eog", "ecg", "line_noise"}


def labelled(raw, n_components=None):
    ica = ICA(n_components, method="picard_h2", fit_params={"tol": 1e-3})
    return classify_components(ica.fit(raw), raw)


def test_labels_the_components_that_contain_the_artifacts(raw, ica):
    ica.exclude = [7]
    labels = classify_components(ica, raw)
    sources = ica.get_sources(raw).get_data()
    for name, label in (("blinks", "eog"), ("heartbeat", "ecg")):
        truth = small_simulation().artifacts[name][0]
        assert ica.labels_[label] == [abs(np.corrcoef(truth, sources)[0, 1:]).argmax()]
    assert classes_of(labels) == ALL_THREE
    assert labels.line_freq == 60
    assert ica.exclude == [7]
    assert_allclose(labels.features["kurtosis"], stats.kurtosis(sources, axis=1))
    assert labels.features["line_ratio"][ica.labels_["line_noise"]].max() > 0.9
    assert all(np.all((each >= 0) & (each <= 1)) for each in labels.scores.values())
    assert all(any(map(str.isdigit, reason)) for reason in labels.reasons)
    assert len(labels.table().splitlines()) == 13


@pytest.mark.parametrize("seed", range(4))
def test_artifact_free_data_have_no_artifact_components(seed):
    labels = labelled(small_simulation((), seed=seed).raw)
    assert set(labels.labels) == {"other"}
    assert labels.line_freq is None


def test_tells_pops_muscle_and_saccades_from_blinks():
    simulation = datasets.simulate_eeg(artifacts=["saccades", "muscle", "pops"])
    labels = labelled(simulation.raw)
    assert sorted(label for label in labels.labels if label != "other") == [
        "ch_noise",
        "eog",
        "muscle",
    ]


@pytest.mark.parametrize("rate", [45, 100, 165])
def test_finds_the_heart_of_adults_and_infants(rate):
    labels = labelled(small_simulation(("heartbeat",), heart_rate=rate).raw)
    assert classes_of(labels) == {"ecg"}
    assert labels.features["beat_rate"][labels.artifacts[0]] == pytest.approx(
        rate, rel=0.05
    )


@pytest.mark.parametrize("marks", ["annotations", "stim", "epochs"])
def test_a_response_to_steady_stimuli_is_no_heartbeat(marks):
    simulation = small_simulation(("heartbeat",))
    raw, source = simulation.raw.copy(), abs(simulation.artifacts["heartbeat"]).sum(0)
    onsets = signal.find_peaks(source, 0.6 * source.max())[0] - 16
    events = np.c_[onsets, 0 * onsets, 1 + 0 * onsets]
    assert classes_of(labelled(raw)) == {"ecg"}
    if marks == "annotations":
        raw.set_annotations(mne.Annotations(onsets / 160, 0, "QRS"))
        assert classes_of(labelled(raw)) == {"ecg"}
        raw.annotations.rename({"QRS": "tone"})
    elif marks == "stim":
        stim = mne.io.RawArray([0 * source], mne.create_info(["STI"], 160, "stim"))
        raw.add_channels([stim], force_update_info=True).add_events(events, "STI")
    else:
        raw = mne.Epochs(raw, events, tmin=-0.1, tmax=0.7, baseline=None)
    assert labelled(raw).artifacts == []


def test_a_stimulator_is_too_regular_to_be_a_heart():
    simulation = small_simulation(("heartbeat",))
    raw, heart = simulation.clean.copy(), simulation.artifacts["heartbeat"]
    peak = abs(heart[0, 200:-200]).argmax() + 200
    raw._data += np.tile(heart[:, peak - 50 : peak + 78], 50)
    assert labelled(raw).artifacts == []


def test_needs_no_names_positions_or_many_channels(raw):
    bare = mne.io.RawArray(raw.get_data(), mne.create_info(12, 160, "eeg")).filter(
        1, None
    )
    assert classes_of(labelled(bare)) == ALL_THREE
    headband = datasets.simulate_eeg(ch_names=["TP9", "AF7", "AF8", "TP10"])
    assert classes_of(labelled(headband.raw)) == ALL_THREE


@pytest.mark.parametrize("system", ["sss", "ctf"])
def test_simulated_meg(system):
    simulation = datasets.simulate_meg(real("meg", system).info, 30)
    assert classes_of(labelled(simulation.raw, 30)) == ALL_THREE


@pytest.mark.parametrize("seconds", [0.8, 4])
def test_epochs(raw, seconds):
    assert classes_of(labelled(mne.make_fixed_length_epochs(raw, seconds))) == ALL_THREE


def test_works_on_a_stock_ica(raw):
    ica = ICA(
        method="infomax", fit_params={"extended": True}, max_iter=60, random_state=0
    ).fit(raw)
    assert classes_of(classify_components(ica, raw)) == ALL_THREE


def test_the_same_labels_at_any_sampling_rate(raw, ica):
    expected = classify_components(ica, raw).labels
    for sfreq in (128, 500, 1000):
        assert classify_components(ica, raw.copy().resample(sfreq)).labels == expected


def test_line_frequency(raw, ica):
    assert labelled(small_simulation(("mains",), line_freq=50).raw).line_freq == 50
    assert classify_components(ica, raw, line_freq=None).select("line_noise") == []
    assert classify_components(ica, raw, line_freq=50).select("line_noise") == []
    raw.info["line_freq"] = 50  # a hint, which the samples overrule
    assert classify_components(ica, raw).line_freq == 60
    raw.info["line_freq"] = 60
    for changed in (
        raw.copy().resample(100),
        raw.copy().notch_filter(60),
        raw.filter(7, 35),
    ):
        assert labelled(changed).select("line_noise") == []


def test_a_single_glitch_or_a_bad_segment_makes_no_blink():
    simulation = small_simulation(("blinks",))
    blinks = simulation.artifacts["blinks"]
    raw = simulation.clean.copy()
    peak = blinks[0].argmax()
    raw._data[:, peak - 60 : peak + 60] += 3 * blinks[:, peak - 60 : peak + 60]
    assert labelled(raw).artifacts == []
    raw = simulation.clean.copy()
    raw._data[:, :3200] += blinks[:, :3200]
    ica = ICA(method="picard_h2").fit(raw)
    assert classes_of(classify_components(ica, raw)) == {"eog"}
    raw.set_annotations(mne.Annotations([0], [20], ["BAD_eyes"]))
    assert classify_components(ica, raw).artifacts == []


def test_reference_channels_count_unless_flat(raw, ica):
    truth = small_simulation().artifacts
    sources = np.array([truth["blinks"][0], truth["heartbeat"][2]])
    for gain in (1, 0):
        info = mne.create_info(["V", "lead"], 160, ["eog", "ecg"])
        both = raw.copy().add_channels(
            [mne.io.RawArray(gain * sources, info)], force_update_info=True
        )
        labels = classify_components(ica, both, thresholds={"eog_size": 1000})
        assert ("eog" in classes_of(labels)) == bool(gain)
        assert "ecg" in classes_of(labels)


@pytest.mark.parametrize("person", [1, 3, 7])
def test_eog_channels_in_the_fit(person):
    raw = real("eegmmidb", person).pick(["Fp1", "Fp2", "F7", "C3", "Cz", "C4"])
    raw.set_channel_types(dict.fromkeys(["Fp1", "Fp2", "F7"], "eog"))
    raw.crop(0, 60).filter(1, None, picks="all")
    ica = ICA(6, method="picard_h2").fit(raw, picks="all")
    labels, sources = classify_components(ica, raw), ica.get_sources(raw).get_data()
    blinks = abs(np.corrcoef(raw.get_data("Fp2"), sources)[0, 1:]).argmax()
    assert labels.labels[blinks] == "eog"
    assert labels.labels.count("muscle") <= 2


def heart_of(ica, raw, beats):
    """Return the label of the component that is most locked to some samples."""
    sources = ica.get_sources(raw).get_data()
    beats = beats[(beats > 20) & (beats < raw.n_times - 20)]
    means = sources[:, beats[:, None] + np.arange(-20, 20)].mean(axis=1)
    return classify_components(ica, raw).labels[np.ptp(means, axis=1).argmax()]


@pytest.mark.parametrize("kind", ["meg", "mag", "grad"])
@pytest.mark.parametrize("projected", [False, True])
def test_a_real_heart_in_meg(kind, projected):
    raw = real("meg", "sample").pick("meg").filter(1, None)
    beats = mne.preprocessing.find_ecg_events(raw)[0][:, 0] - raw.first_samp
    raw = (raw.apply_proj() if projected else raw).pick(kind)
    ica = ICA(25, method="picard_h2", fit_params={"tol": 1e-2}).fit(raw, decim=3)
    assert heart_of(ica, raw, beats) == "ecg"


def test_a_large_real_heart_in_eeg():
    raw = real("faces").crop(200, 260)
    lead = raw.get_data("D32")[0] - raw.get_data().mean(axis=0)
    beats = signal.find_peaks(abs(lead), 3 * lead.std(), distance=100)[0]
    raw.pick(raw.ch_names[3::4]).set_eeg_reference()
    ica = ICA(method="picard_h2", fit_params={"tol": 1e-2}).fit(raw)
    assert heart_of(ica, raw, beats) == "ecg"


@pytest.mark.parametrize("gain", [1, 5, 30])
def test_a_heart_of_any_size(gain):
    simulation = small_simulation(("heartbeat",))
    raw = simulation.clean.copy()
    raw._data += gain * simulation.artifacts["heartbeat"]
    assert classes_of(labelled(raw)) == {"ecg"}


@pytest.mark.parametrize("case", [("LPD", 1), ("LPD", 2), ("GPD", 1), ("SZ", 1)])
def test_real_discharges_are_neither_heart_nor_eyes(case):
    raw = real("icu", *case).pick("eeg").filter(1, None).set_eeg_reference()
    ica = ICA(method="picard_h2", fit_params={"tol": 1e-2}).fit(raw)
    labels = classify_components(ica, raw, line_freq=None)
    during = raw.copy().crop(20, 30)
    powers = ica.get_sources(during).get_data().var(axis=1)
    powers *= np.sum(ica.get_components() ** 2, axis=0)
    assert powers[labels.select("eog")].sum() < 0.03 * powers.sum()
    # A true heart may be flagged beside them, but in none of their main components.
    assert not set(np.argsort(powers)[-4:]) & set(labels.select("ecg"))
    removed = (raw.get_data() - remove_artifacts(ica, raw, labels).get_data())[
        :, 4000:6000
    ]
    assert np.sum(removed**2) < 0.03 * np.sum(during.get_data() ** 2)


def test_an_infants_fast_beats_are_timed_without_gaps():
    raw = real("infant", 81).crop(5, 135)
    ica = ICA(method="picard_h2", fit_params={"tol": 1e-2}).fit(raw)
    ica_sources = ICASources(match(ica, raw, None))
    heart = ica_sources.once(detect).detections[0]
    rate, probability = heart.features["beat_rate"], heart.score
    buffer = OutputBuffer.of(
        ica_sources.recording,
        raw.copy(),
        ExcludedChannels.of(ica_sources.recording, ()),
    )
    model = fit(
        ica_sources, buffer, Target([heart.component_shares.main], [], [heart])
    ).model
    intervals = (
        np.diff(model.matchers[0].beats(buffer, ica_sources.sfreq)) / raw.info["sfreq"]
    )
    assert probability > 0.5 and 120 < rate < 145
    assert np.mean(abs(intervals * rate / 60 - 1) < 0.25) > 0.9


def test_a_faint_heart_is_found_under_real_discharges():
    raw = real("icu", "LPD", 1).filter(1, None, picks="all")
    true_rate = mne.preprocessing.find_ecg_events(raw)[2]
    raw.pick("eeg").set_eeg_reference()
    ica = ICA(method="picard_h2", fit_params={"tol": 1e-2}).fit(raw)
    heart = detect(ICASources(match(ica, raw, "auto"))).detections[0]
    rate, probability = heart.features["beat_rate"], heart.score
    assert probability > 0.5
    assert rate == pytest.approx(true_rate, rel=0.05)


def test_a_reason_names_the_noisy_channel():
    simulation = small_simulation(("pops",))
    name = simulation.raw.ch_names[simulation.artifacts["pops"].var(axis=1).argmax()]
    labels = labelled(simulation.raw)
    (index,) = labels.select("ch_noise")
    assert labels.reasons[index].startswith(f"Channel noise at {name}: ")


def test_a_retired_feature_warns_and_is_no_number(raw, ica):
    features = classify_components(ica, raw).features
    with pytest.warns(FutureWarning, match="no longer measured"):
        assert np.isnan(features["eye_misfit"]).all()
    with pytest.raises(KeyError):
        features["eye_misfits"]


def test_refusals(raw, ica):
    with pytest.raises(RuntimeError, match="not fitted"):
        classify_components(ICA(), raw)
    with pytest.raises(ValueError, match=r"missing \(Cz\)"):
        classify_components(ica, raw.copy().drop_channels("Cz"))
    with pytest.raises(ValueError, match="valid ones are line_ratio"):
        classify_components(ica, raw, thresholds={"blink": 1})
    with pytest.raises(TypeError, match="Raw or Epochs"):
        classify_components(ica, raw.get_data())
    with pytest.raises(ValueError, match="no component 12"):
        classify_components(ica, raw).relabel({12: "eog"})


def test_names_however_spelt():
    for name in ("Fp1.", "EEG FP1-Ref", "eegFp1", "Fp1-A2"):
        assert_allclose(position_by_name(name), position_by_name("fp1"))
    names = [*CAP, "ECG ECG", "EOG1", "POL $A1", "POL T1", "EEG A2-A1", "Resp"]
    found = mistyped_channels(mne.create_info(names, 100, "eeg"))
    assert (
        found.items()
        >= {"ECG ECG": "ecg", "EOG1": "eog", "POL $A1": "misc", "Resp": "misc"}.items()
    )
    assert not {*CAP, "EEG A2-A1"} & set(found)


def test_gradiometers_show_saccades_and_a_heart_beside_a_watch():
    kinds = {"blinks": "eog", "saccades": "eog", "heartbeat": "ecg", "watch": "other"}
    simulation = datasets.simulate_meg(
        real("meg").pick("grad").info, artifacts=list(kinds)
    )
    ica = ICA(40, method="picard_h2", fit_params={"tol": 1e-3}).fit(simulation.raw)
    labels = classify_components(ica, simulation.raw).labels
    sources = ica.get_sources(simulation.raw).get_data()
    for kind, added in simulation.artifacts.items():
        correlations = abs(
            np.corrcoef(added[added.var(axis=1).argmax()], sources)[0, 1:]
        )
        assert labels[correlations.argmax()] == kinds[kind], kind
