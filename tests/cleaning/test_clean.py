"""Recordings as labs really have them."""

import re

import mne
import numpy as np
import pytest
from helpers import classes_of, real, small_simulation
from numpy.testing import assert_allclose, assert_array_equal
from proving_ground.measures import error_db

from mne_icaplus import ICA, classify_components, clean, datasets

ALL_THREE = {"eog", "ecg", "line_noise"}
TRUTH = small_simulation().clean


def test_changes_nothing_but_the_artifacts(raw):
    raw = mne.io.RawArray(
        raw.get_data(), mne.create_info(raw.ch_names, 160, "eeg"), first_samp=999
    )
    raw.set_annotations(mne.Annotations([1], [0], ["cue"]))
    raw.rename_channels({"C3": "ECG ECG"}).set_channel_types(
        {"C4": "misc"}, on_unit_change="ignore"
    )
    raw.info["bads"] = ["Cz"]
    before = raw.copy()
    result = clean(raw)
    assert_array_equal(raw.get_data(), before.get_data())
    assert mne.utils.object_diff(result.inst.info, before.info) == ""
    assert result.inst.annotations == before.annotations
    assert result.inst.first_samp == 999
    others = ["ECG ECG", "C4", "Cz"]
    assert_array_equal(result.inst.get_data(others), before.get_data(others))
    assert not set(others) & set(result.ica.ch_names)
    assert result.ica.exclude == result.labels.artifacts
    assert "ECG ECG (ecg)" in repr(result)
    assert 0.4 < result.removed["total"] < 0.9


def _bridge(raw):
    raw._data[6] = raw._data[5]


def _flatten(raw):
    raw._data[6] = 0


def _interpolate(raw):
    raw.info["bads"] = ["Cz"]
    raw.interpolate_bads(origin=(0, 0.01, 0.04))


@pytest.mark.parametrize(
    "reduce",
    [
        lambda raw: raw.set_eeg_reference(),
        lambda raw: raw.set_eeg_reference(projection=True).apply_proj(),
        _bridge,
        _flatten,
        _interpolate,
    ],
)
def test_reduced_rank(raw, reduce):
    quiet = TRUTH.copy()
    for each in (raw, quiet):
        reduce(each)
    raw._data[:] = raw._data.astype(np.float32)  # as a file would hold them
    assert ICA(method="picard_h2").fit(raw).n_components_ == 11
    with pytest.raises(ValueError, match="rank 11"):
        ICA(12, method="picard_h2").fit(raw)
    cleaned = clean(raw).inst
    assert error_db(quiet, cleaned) < -8
    assert np.linalg.matrix_rank(cleaned.get_data(), tol=1e-8) == 11
    assert_array_equal(clean(quiet).inst.get_data(), quiet.get_data())


def test_one_huge_channel(raw):
    raw._data[6] *= 1e4
    ica = ICA(method="picard_h2").fit(raw)
    assert ica.n_components_ == 12
    assert classes_of(classify_components(ica, raw)) == ALL_THREE
    result = clean(raw)
    assert re.search(r"the fit: Cz \(over \d+ times the .*amplitude\)", result.notes[0])
    assert classes_of(result.labels) == ALL_THREE


def test_microvolts_give_the_same_cleaning(raw):
    volts = clean(raw).inst.get_data()
    raw._data *= 1e6
    assert_allclose(clean(raw).inst.get_data() / 1e6, volts, atol=1e-9)


def test_glitches_are_left_out(raw):
    glitches = [1000, 3000, 3001, 5000]
    raw._data[::2, glitches] += 0.2
    result = clean(raw)
    assert "3 glitches" in result.notes[0]
    assert classes_of(result.labels) == ALL_THREE
    assert_array_equal(result.inst.get_data()[:, glitches], raw.get_data()[:, glitches])
    result.inst._data[::2, glitches] -= 0.2
    assert error_db(TRUTH, result.inst) < -9


@pytest.mark.parametrize("mode", ["targeted", "whole"])
def test_nan_inside_bad_annotations_and_joins_and_files(raw, mode, tmp_path):
    raw._data[3, 810:950] = np.nan
    raw.set_annotations(mne.Annotations([5], [1], ["BAD_gap"]))
    halves = [raw.copy().crop(0, 20, include_tmax=False), raw.copy().crop(20)]
    mne.concatenate_raws(halves).save(tmp_path / "raw.fif")
    lazy = mne.io.read_raw(tmp_path / "raw.fif")
    assert ICA(method="picard_h2").fit(lazy).n_samples_ == 6400 - 160
    result = clean(lazy, mode=mode)
    assert not lazy.preload
    assert classes_of(result.labels) == ALL_THREE
    assert np.isfinite(np.delete(result.inst.get_data(), np.s_[810:950], axis=1)).all()


def test_nan_elsewhere_is_refused_with_its_place(raw, ica):
    raw._data[3, 800] = np.nan
    for call in (ica.fit, clean, lambda inst: classify_components(ica, inst)):
        with pytest.raises(ValueError, match=r"'Fz' is nan at 5\.000 s"):
            call(raw)
        with pytest.raises(ValueError, match=r"'Fz' is nan at 1\.000 s of epoch 2"):
            call(mne.make_fixed_length_epochs(raw, 2))


@pytest.mark.parametrize("mode", ["targeted", "whole"])
def test_short_baseline_corrected_epochs_get_no_offset(raw, mode):
    events = mne.make_fixed_length_events(raw, start=1, duration=0.7)
    epochs, truth = (
        mne.Epochs(each, events, tmin=-0.2, tmax=0.5) for each in (raw, TRUTH)
    )
    cleaned = clean(epochs, mode=mode).inst
    assert cleaned.baseline == epochs.baseline
    assert abs(cleaned.get_data()[..., cleaned.times <= 0].mean(axis=-1)).max() < 1e-15
    assert error_db(truth, cleaned) < error_db(truth, epochs) - 6


def test_too_little_data(raw):
    short = raw.crop(0, 1.25, include_tmax=False)
    with pytest.warns(RuntimeWarning, match="200 samples are too few for 12"):
        ICA(method="picard_h2").fit(short)
    with pytest.warns(RuntimeWarning, match="only 10 components"):
        assert clean(short).ica.n_components_ == 10
    for call in (clean, ICA(method="picard_h2").fit):
        with pytest.raises(ValueError, match="too few samples"):
            call(raw.copy().crop(0, 0.05))


def test_other_refusals(raw):
    for call in (clean, ICA(method="picard_h2").fit):
        with pytest.raises(TypeError, match="complex"):
            call(raw.copy().apply_hilbert())
        with pytest.raises(ValueError, match="single channel"):
            call(raw.copy().pick([0]))
    with pytest.raises(ValueError, match="mode must be"):
        clean(raw, mode="all")


def test_eog_fitted_along_with_eeg_even_when_flat(raw):
    raw.set_channel_types({"Fp1": "eog"})
    assert classes_of(clean(raw, picks=["eeg", "eog"]).labels) == ALL_THREE
    raw._data[0] = 0
    ica = ICA(method="picard_h2").fit(raw, picks=["eeg", "eog"])
    assert ica.n_components_ == 11
    assert "line_noise" in classes_of(classify_components(ica, raw))


def test_some_positions_missing(raw):
    raw.rename_channels(lambda name: f"E{raw.ch_names.index(name)}")
    for channel in raw.info["chs"][4:7]:
        channel["loc"][:3] = np.nan
    assert classes_of(clean(raw).labels) == ALL_THREE


def test_meg_and_eeg_together_or_apart(raw):
    meg = datasets.simulate_meg(real("meg").info, 40, 160, line_freq=60).raw.pick(
        range(0, 306, 8)
    )
    both = meg.add_channels([raw], force_update_info=True)
    result = clean(both, n_components=30)
    assert classes_of(result.labels) == ALL_THREE
    assert error_db(TRUTH, result.inst.copy().pick("eeg")) < -8
    only_eeg = clean(both, picks="eeg").inst
    assert_array_equal(only_eeg.get_data("meg"), both.get_data("meg"))


@pytest.mark.filterwarnings(
    "ignore:.*(too few for|high-pass filtered|did not converge)"
)
def test_sss_rank():
    raw = real("meg", "sss").pick("meg")
    rank = mne.compute_rank(raw, "info", proj=False)["meg"]
    assert ICA(method="fobi").fit(raw).n_components_ == rank
    with pytest.raises(ValueError, match=f"rank {rank}"):
        ICA(rank + 1, method="picard_h2").fit(raw)


@pytest.mark.parametrize("system", ["ctf", "kit", "neuromag"])
def test_real_meg_with_reference_channels(system):
    raw = real("meg", system)
    if system == "ctf":
        raw.apply_gradient_compensation(3)
    result = clean(raw, n_components=8)
    assert np.isfinite(result.inst.get_data("meg")).all()
    others = [name for name in raw.ch_names if name not in result.ica.ch_names]
    assert_array_equal(result.inst.get_data(others), raw.get_data(others))
    if system == "ctf":
        with pytest.raises(ValueError, match="compensation grade 3"):
            classify_components(result.ica, raw.apply_gradient_compensation(0))
