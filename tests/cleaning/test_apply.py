"""A cleaning that was fitted to one recording, applied to others."""

import io
import pickle
from dataclasses import replace
from functools import cache

import mne
import numpy as np
import pytest
from helpers import CAP, real
from numpy.testing import assert_allclose, assert_array_equal
from proving_ground.measures import error_db
from proving_ground.outcomes import blink_left, share_kept

from mne_icaplus import Cleaning, clean, datasets
from mne_icaplus.artifacts import removal_from_arrays, removal_to_arrays

# A fixed matrix takes four of these eleven dimensions, with the brain signal in them.
GAIN_DB = {"targeted": 8, "linear": 5, "whole": 5}
MODES = list(GAIN_DB)


@cache
def simulation():
    return datasets.simulate_eeg(80, 250, ch_names=CAP)


def unseen(reference="average"):
    pair = simulation().raw, simulation().clean
    return [each.copy().crop(60).set_eeg_reference(reference) for each in pair]


@cache
def fitted(mode, **options):
    raw = simulation().raw.copy().crop(0, 60).set_eeg_reference()
    return raw, clean(raw, mode=mode, **options)


@pytest.mark.parametrize("mode", MODES)
def test_the_same_data_give_the_same_output_also_after_storing(mode):
    raw, result = fitted(mode)
    np.savez(file := io.BytesIO(), **removal_to_arrays(result._removal))
    file.seek(0)
    stored = replace(result, _removal=removal_from_arrays(dict(np.load(file))))
    for each in (result, stored, pickle.loads(pickle.dumps(result))):
        assert_allclose(each.apply(raw).get_data(), result.inst.get_data(), atol=1e-10)


def test_muscle_is_stored_too_and_refuses_another_rate():
    raw, _ = fitted("targeted")
    noise = np.random.default_rng(0).normal(0, 3e-5, raw.n_times) * (raw.times % 8 < 1)
    raw = raw.copy().apply_function(lambda x: x + noise, picks=["F7", "P7"])
    result = clean(raw, classes=["eog", "muscle"])
    assert result.removed["muscle"] > 0.02
    stored = replace(
        result, _removal=removal_from_arrays(removal_to_arrays(result._removal))
    )
    assert_allclose(stored.apply(raw).get_data(), result.apply(raw).get_data())
    with pytest.raises(ValueError, match="Muscle removal was fitted at 250 Hz"):
        result.apply(raw.resample(200))


@pytest.mark.parametrize("mode", MODES)
def test_single_seconds_are_cleaned_and_each_by_itself(mode):
    result = fitted(mode)[1]
    epochs, truth = (mne.make_fixed_length_epochs(x, 1, preload=True) for x in unseen())
    before, cleaned = epochs.get_data(), result.apply(epochs)
    assert_array_equal(epochs.get_data(), before)
    assert error_db(truth, cleaned) < error_db(truth, epochs) - GAIN_DB[mode]
    alone = result.apply(mne.io.RawArray(before[7], epochs.info))
    assert_allclose(alone.get_data(), cleaned.get_data()[7], atol=1e-10)


def test_unseen_real_seconds_lose_their_blinks():
    raw = real("eegmmidb", 3).filter(1, None).set_eeg_reference()
    first, rest = raw.copy().crop(0, 60), raw.copy().crop(60, 120, include_tmax=False)
    seconds = mne.make_fixed_length_epochs(rest, 1, preload=True)
    for mode, most in (("targeted", 0.15), ("linear", 0.12)):
        cleaned = np.hstack(clean(first, mode=mode).apply(seconds).get_data())
        assert blink_left(rest, mne.io.RawArray(cleaned, rest.info)) < most


def test_a_frontal_response_stays():
    raw = real("eegmmidb", 3).filter(0.1, None).set_eeg_reference()
    dipole = {"rr": np.array([[0, 0.065, 0.06]]), "nn": np.array([[0, 1.0, 0]])}
    field = mne.make_forward_solution(
        raw.info,
        None,
        mne.setup_volume_source_space(pos=dipole),
        mne.make_sphere_model("auto", "auto", raw.info),
    )["sol"]["data"][:, 1]
    field = 5e-6 * (field - field.mean()) / abs(field - field.mean()).max()
    added = np.outer(
        field, np.resize(np.r_[np.hanning(96), np.zeros(211)], raw.n_times)
    )
    more = raw.copy().apply_function(lambda x: x + added, channel_wise=False)
    kept = {}
    for mode in MODES:
        result = clean(raw, mode=mode)
        kept[mode] = share_kept(
            added, result.apply(more)[:][0] - result.apply(raw)[:][0]
        )
    assert kept["targeted"] > 0.85
    assert kept["linear"] > kept["whole"] + 0.2


@pytest.mark.parametrize("mode", ["targeted", "linear"])
@pytest.mark.parametrize("change", ["Cz", "P7 P8", "missing", "bad", "flat"])
def test_other_channels_or_references_are_matched_with_a_warning(mode, change):
    result = fitted(mode)[1]
    raw, truth = unseen(change.split() if change[0].isupper() else "average")
    if change == "missing":
        raw.drop_channels("C3")
    elif change == "bad":
        raw._data[5], raw.info["bads"] = np.nan, ["C3"]
    elif change == "flat":
        raw._data[5] = 0
    warning = "another reference" if change[0].isupper() else "do not match: C3"
    with pytest.warns(RuntimeWarning, match=warning):
        cleaned = result.apply(raw)
    raw, cleaned, truth = (
        x.drop_channels("C3", "ignore") for x in (raw, cleaned, truth)
    )
    assert error_db(truth, cleaned) < error_db(truth, raw) - GAIN_DB[mode]


def test_order_rate_and_offsets_do_not_matter():
    result, (raw, truth) = fitted("targeted")[1], unseen()
    expected = result.apply(raw)
    reordered = result.apply(raw.copy().reorder_channels(CAP[::-1]))
    assert_allclose(reordered.get_data(CAP), expected.get_data(), atol=1e-12)
    faster = result.apply(raw.copy().resample(600, npad=0))
    assert error_db(expected, faster.resample(250, npad=0)) < -20
    raw._data += np.linspace(-0.01, 0.01, 12)[:, None]
    assert error_db(truth, result.apply(raw)) < error_db(truth, expected) + 1


def test_data_that_cannot_be_matched_are_refused():
    result, raw = fitted("targeted")[1], unseen()[0]
    with pytest.raises(ValueError, match="8 of the 12"):
        result.apply(raw.copy().pick(range(4)))
    with pytest.raises(ValueError, match="another reference"):
        result.apply(simulation().raw)
    with pytest.warns(
        RuntimeWarning, match="filters or the sampling rate do not match"
    ):
        result.apply(raw.copy().filter(None, 20))
    projected = raw.copy().add_proj(mne.compute_proj_raw(raw, n_eeg=1)).apply_proj()
    with pytest.raises(ValueError, match="projectors"):
        result.apply(projected)
    with pytest.raises(TypeError, match='mode="linear"'):
        result.apply(mne.make_fixed_length_epochs(raw).average())
    assert result.matrix is None
    bare = Cleaning(result.inst, result.ica, result.labels, result.removed, [])
    with pytest.raises(ValueError, match="no fitted removal"):
        bare.apply(raw)


@pytest.mark.parametrize("mode", ["linear", "whole"])
def test_the_matrix_serves_averages_covariances_and_forward_models(mode):
    (given, result), raw = fitted(mode), unseen()[0]
    matrix = result.matrix
    assert (
        np.ptp(matrix @ given.get_data() - result.inst.get_data(), axis=1).max() < 1e-12
    )
    assert_allclose(matrix @ matrix, matrix, atol=1e-8)
    evoked = mne.make_fixed_length_epochs(raw).average()
    assert_allclose(result.apply(evoked).data, matrix @ evoked.data, atol=1e-15)
    covariance = mne.compute_raw_covariance(raw)
    assert_allclose(
        result.apply(covariance).data,
        mne.compute_raw_covariance(result.apply(raw)).data,
        atol=1e-18,
    )
    dipoles = {"rr": np.array([[0, 0, 0.07], [0.03, 0, 0.06]]), "nn": np.eye(3)[:2]}
    forward = mne.make_forward_solution(
        raw.info,
        None,
        mne.setup_volume_source_space(pos=dipoles),
        mne.make_sphere_model(),
    )
    moved = mne.convert_forward_solution(result.apply(forward), surf_ori=False)
    assert_allclose(moved["sol"]["data"], matrix @ forward["sol"]["data"], rtol=1e-6)
    with pytest.raises(ValueError, match="forward model lacks 1"):
        result.apply(forward.pick_channels(CAP[1:]))


def test_a_repair_is_applied_too_and_a_noisy_channel_loses_its_blinks():
    simulated = datasets.simulate_eeg(60, 250, artifacts=("blinks",))
    raw, blinks = simulated.raw.copy(), simulated.artifacts["blinks"]
    row = raw.ch_names.index("Fp1")
    raw._data[row] += np.random.default_rng(0).normal(0, 6e-5, raw.n_times)
    plain = clean(raw)
    assert list(plain.faults.channels) == ["Fp1"] and plain.inst.info["bads"] == []
    assert share_kept(blinks[row], (raw[:][0] - plain.inst[:][0])[row]) > 0.8
    result = clean(raw, mode="linear", repair=True)
    assert not result.matrix[:, row].any()
    assert_allclose(result.apply(raw)[:][0], result.matrix @ raw[:][0], atol=1e-12)
    assert result.inst.get_data("Fp1").std() < 2e-5
