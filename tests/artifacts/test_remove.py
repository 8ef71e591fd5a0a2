import mne
import numpy as np
import pytest
from helpers import CAP, small_simulation
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from proving_ground.measures import error_db
from proving_ground.outcomes import line_decibels
from scipy import stats

from mne_icaplus import ICA, classify_components, clean, datasets, remove_artifacts
from mne_icaplus.artifacts._model import Block


def test_targeted_is_nearer_the_truth_than_whole(raw, ica):
    labels, before = classify_components(ica, raw), raw.get_data()
    targeted, whole = (
        remove_artifacts(ica, raw, labels, mode=m) for m in ("targeted", "whole")
    )
    assert_array_equal(raw.get_data(), before)
    assert_array_equal(
        whole.get_data(), ica.apply(raw.copy(), exclude=labels.artifacts).get_data()
    )
    truth = small_simulation().clean
    assert error_db(truth, targeted) < min(-10, error_db(truth, whole) - 4)
    assert abs(line_decibels(targeted, 60)).max() < 3


@pytest.mark.parametrize("mode", ["targeted", "whole"])
def test_channel_order_does_not_matter(raw, ica, mode):
    labels, names = classify_components(ica, raw), list(raw.ch_names)
    expected = remove_artifacts(ica, raw, labels, mode=mode).get_data()
    cleaned = remove_artifacts(
        ica, raw.reorder_channels(names[::-1]), labels, mode=mode
    )
    assert cleaned.ch_names == names[::-1]
    assert_allclose(cleaned.get_data(names), expected, atol=1e-12)


def test_the_user_decides(raw, ica):
    labels = classify_components(ica, raw)
    no_line = labels.relabel(dict.fromkeys(labels.select("line_noise"), "other"))
    assert line_decibels(remove_artifacts(ica, raw, no_line), 60).max() > 20
    listed = remove_artifacts(ica, raw, [5]).get_data()
    assert_allclose(listed, ica.apply(raw.copy(), exclude=[5]).get_data(), atol=1e-15)
    ica.exclude = [11]
    with pytest.warns(RuntimeWarning, match=r"\[11\] are in ica.exclude"):
        remove_artifacts(ica, raw, labels)
    with pytest.raises(ValueError, match="12 labels for 4"):
        remove_artifacts(ICA(4, method="fobi").fit(raw), raw, labels)


def test_harmonics_and_aliases_go_too():
    raw = small_simulation(()).raw.copy()
    gains = np.random.default_rng(0).uniform(0.5, 1.5, (2, 12, 1))
    raw._data += 2e-5 * gains[0] * np.sin(2 * np.pi * 50.03 * raw.times)
    raw._data += 1e-5 * gains[1] * np.sin(2 * np.pi * 100.06 * raw.times)  # seen at 60
    raw.info["line_freq"] = 50
    cleaned = clean(raw).inst
    for hertz in (50, 60):
        assert abs(line_decibels(cleaned, hertz)).max() < 3


def test_blinks_leave_no_steps_and_the_drift_stays():
    simulation = small_simulation(("blinks",))
    raw = mne.io.RawArray(
        simulation.raw.get_data(), mne.create_info(simulation.raw.ch_names, 160, "eeg")
    )
    drift = 0.05 + 2e-4 * np.sin(0.3 * raw.times + np.arange(12)[:, None])
    raw._data += drift
    cleaned = clean(raw).inst
    cleaned._data -= drift
    assert error_db(simulation.clean, cleaned) < -7
    steps = [
        abs(np.diff(each.get_data())).max() for each in (cleaned, simulation.clean)
    ]
    assert steps[0] < 1.2 * steps[1]


def test_adjoining_epochs_still_join(raw):
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    joined = np.hstack(clean(epochs).inst.get_data())
    steps = abs(np.diff(joined))
    assert steps[:, 319::320].mean() < 1.3 * steps.mean()
    truth = small_simulation().clean.get_data()
    assert np.var(joined - truth) < 0.15 * np.var(truth)


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(
    st.integers(2, 6),
    st.integers(300, 1500),
    st.sampled_from([20, 64, 250, 2000]),
    st.integers(-12, 6),
    st.lists(
        st.sampled_from(["eog", "ecg", "line_noise", "muscle", "ch_noise"]),
        min_size=2,
        max_size=2,
    ),
)
@pytest.mark.filterwarnings("ignore::mne_icaplus.ConvergenceWarning")
def test_any_labels_give_finite_data_and_none_give_the_input(
    size, length, sfreq, power, names
):
    data = 10.0**power * np.random.default_rng(length).standard_t(3, (size, length))
    raw = mne.io.RawArray(data.copy(), mne.create_info(size, sfreq, "eeg"))
    result = clean(raw)
    result.ica.exclude = []
    none = result.labels.relabel(dict.fromkeys(range(size), "other"))
    assert_array_equal(remove_artifacts(result.ica, raw, none).get_data(), data)
    forced = remove_artifacts(
        result.ica, raw, none.relabel(dict(enumerate(names))), classes=names
    )
    assert np.isfinite(forced.get_data()).all()
    assert all(np.isfinite(each).all() for each in result.labels.features.values())
    assert_array_equal(raw.get_data(), data)


def tone(raw, hertz, size, seed=0):
    gains = np.random.default_rng(seed).uniform(0.5, 1.5, (len(raw.ch_names), 1))
    return size * gains * np.sin(2 * np.pi * hertz * raw.times)


def share_of(part, data):
    return np.sum(part * data) / np.sum(part**2)


def test_a_line_too_weak_to_label_a_component_goes():
    raw = small_simulation(()).raw.copy()
    raw._data += (line := tone(raw, 50, 1.5e-6))
    result = clean(raw, thresholds={"line_ratio": 1.5})
    assert result.labels.artifacts == []
    assert share_of(line, result.inst.get_data()) < 0.3
    assert_array_equal(
        clean(raw, classes=["eog", "ecg"]).inst.get_data(), raw.get_data()
    )


def test_railway_and_line_noise_go_and_a_flicker_beside_them_stays():
    raw = small_simulation(()).raw.copy()
    parts = [
        tone(raw, hertz, size, seed)
        for seed, (hertz, size) in enumerate(
            [(16.7, 2e-5), (50, 2e-5), (51, 2e-6), (18, 3e-6)]
        )
    ]
    raw._data += sum(parts)
    result = clean(raw, line_freq=[16.7, 50])
    assert {result.labels.line_freq, *result.labels.other_line_freqs} == {16.7, 50}
    left = [
        1 - share_of(part, raw.get_data() - result.inst.get_data()) for part in parts
    ]
    assert_allclose(left, [0, 0, 1, 1], atol=0.03)
    again = remove_artifacts(result.ica, raw, result.labels)
    assert_allclose(again.get_data(), result.inst.get_data(), atol=1e-10)


def test_a_flickers_harmonic_is_not_line_noise():
    raw = small_simulation(()).raw.copy()
    raw._data += sum(tone(raw, 15 * k, 6e-6 / k) for k in (1, 2, 3, 4))
    assert clean(raw).labels.line_freq is None


def test_a_component_with_two_classes_loses_both():
    simulation = small_simulation(("heartbeat",))
    raw, heart = simulation.raw.copy(), simulation.artifacts["heartbeat"]
    pattern = np.linalg.svd(heart, full_matrices=False)[0][:, :1]
    raw._data += (line := 1e-5 * pattern * np.sin(2 * np.pi * 50 * raw.times))
    result = clean(raw)
    both = np.minimum(result.labels.scores["ecg"], result.labels.scores["line_noise"])
    assert "also" in result.labels.reasons[both.argmax()]
    removed = raw.get_data() - result.inst.get_data()
    assert min(share_of(heart, removed), share_of(line, removed)) > 0.85


def test_the_heart_goes_and_a_steady_response_stays():
    simulation = small_simulation(("heartbeat",))
    raw, heart = simulation.raw.copy(), simulation.artifacts["heartbeat"]
    raw._data += 2 * heart + (response := tone(raw, 17, 4e-6))
    removed = raw.get_data() - clean(raw).inst.get_data()
    assert share_of(3 * heart, removed) > 0.95
    assert abs(share_of(response, removed - 3 * heart)) < 0.02


@pytest.mark.parametrize("sfreq", [500, 1000])
def test_a_high_rate_is_cleaned_as_well(sfreq):
    simulation = datasets.simulate_eeg(40, sfreq, ch_names=CAP)
    simulation.raw._data += tone(simulation.raw, 180, 5e-6)
    result = clean(simulation.raw)
    assert result.ica.info["sfreq"] == sfreq and result.ica.n_samples_ <= 10_000
    assert error_db(simulation.clean, result.inst) < -12
    assert abs(line_decibels(result.inst, 180)).max() < 3
    sources = result.ica.get_sources(simulation.raw).get_data()
    assert_allclose(
        result.labels.features["kurtosis"], stats.kurtosis(sources, axis=1), atol=1e-6
    )
    whole = clean(simulation.raw, mode="whole")
    assert_allclose(
        whole.inst.get_data(),
        whole.ica.apply(simulation.raw.copy()).get_data(),
        atol=1e-15,
    )


def test_a_broad_gamma_rhythm_is_no_harmonic_of_line_noise():
    raw = datasets.simulate_eeg(60, 250, ch_names=CAP, artifacts=()).raw
    noise = np.random.default_rng(0).standard_normal(raw.n_times)
    # At this rate the third harmonic of 60 Hz would fold to 70 Hz.
    rhythm = mne.filter.filter_data(
        noise, 250, 69, 71, l_trans_bandwidth=1, h_trans_bandwidth=1
    )
    gamma = np.outer(np.linspace(0, 4e-6, 12), rhythm / rhythm.std())
    hum = np.outer(np.linspace(2e-5, 1e-5, 12), np.sin(2 * np.pi * 60 * raw.times))
    brain = raw.get_data()
    raw._data += gamma + hum
    left = clean(raw).inst.get_data() - brain
    assert share_of(gamma, left) > 0.98
    assert abs(share_of(hum, left)) < 0.02


@pytest.mark.parametrize("mode", ["targeted", "linear"])
@pytest.mark.parametrize("name", ["ecg", "line_noise", "eog"])
def test_a_kept_component_stays_while_another_of_its_class_goes(raw, ica, name, mode):
    labels = classify_components(ica, raw)
    own = labels.select(name)[0]
    other = labels.select("eog" if name != "eog" else "ecg")[0]
    labels.scores[name][other], labels.labels[other] = 0.9, name
    cleaned = remove_artifacts(ica, raw, labels.relabel({own: "other"}), mode=mode)
    before, after = (ica.get_sources(each).get_data()[own] for each in (raw, cleaned))
    assert np.var(before - after) < 0.01 * np.var(before)


@pytest.mark.parametrize("mode", ["targeted", "linear"])
@pytest.mark.parametrize("name", ["ecg", "line_noise", "eog", "ch_noise"])
def test_a_component_that_the_user_selects_is_removed(raw, ica, name, mode):
    labels = classify_components(ica, raw)
    brain = labels.labels.index("other")
    cleaned = remove_artifacts(
        ica,
        raw,
        labels.relabel({brain: name}),
        mode=mode,
        classes=["eog", "ecg", "line_noise", "ch_noise"],
    )
    before, after = (ica.get_sources(each).get_data()[brain] for each in (raw, cleaned))
    assert np.var(after) < 0.3 * np.var(before)


def test_line_noise_labels_change_nothing_where_no_line_noise_is_left(raw, ica):
    labels = classify_components(ica, raw)
    slow = raw.filter(None, 25).resample(80)
    cleaned = remove_artifacts(ica, slow, labels, classes="line_noise")
    assert_array_equal(cleaned.get_data(), slow.get_data())


def test_an_amplified_second_is_restored_without_a_step_and_reported(raw, monkeypatch):
    def blow_up(self, buffer):
        yield Block(1600, np.full((buffer.n_rows, 8), 1e6))
        yield Block(3200, np.full((12, 1), np.nan))

    monkeypatch.setattr("mne_icaplus.artifacts.cardiac.CardiacModel.predict", blow_up)
    result = clean(raw)
    assert (
        "not cleaned from 9.1 to 11.0 s and from 19.1 to 21.0 s, because cleaning "
        "increased the amplitude"
    ) in result.doubts["stretches"]
    given, cleaned = raw.get_data(), result.inst.get_data()
    for at in (1600, 3200):
        assert_array_equal(cleaned[:, at - 80 : at + 80], given[:, at - 80 : at + 80])
    assert np.mean(np.all(cleaned == given, axis=0)) < 0.12
    assert abs(np.diff(cleaned)).max() <= abs(np.diff(given)).max()
