"""Other data, and joined runs, come out right or with a warning."""

from functools import cache

import mne
import numpy as np
import pytest
from faults_added import break_electrode
from helpers import real
from numpy.testing import assert_allclose

from mne_icaplus import clean, clean_runs

SITES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()


@pytest.fixture(scope="module")
def recording():
    return real("eegmmidb", 1).pick(SITES).filter(1, None).set_annotations(None)


@pytest.fixture
def halves(recording):
    return recording.copy().crop(0, 70), recording.copy().crop(70)


@pytest.fixture(scope="module")
def cleaning(recording):
    """Return a function that cleans the first half, once for each of its arguments."""

    @cache
    def fit(mode, reference=()):
        raw = recording.copy().crop(0, 70)
        return clean(raw.set_eeg_reference(reference) if reference else raw, mode=mode)

    return fit


def with_fault(raw, name, kind="hissing", gain=4):
    copy = raw.copy()
    break_electrode(copy, name, kind, np.random.default_rng(0))
    copy._data += (gain - 1) * (copy.get_data() - raw.get_data())
    return copy


def max_gain(before, after, without):
    names = [name for name in before.ch_names if name not in without]
    return (
        after.get_data(names).std(axis=1) / before.get_data(names).std(axis=1)
    ).max()


@pytest.mark.parametrize("mode", ["targeted", "linear", "whole"])
@pytest.mark.parametrize("kind", ["hissing", "loose"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_new_fault_does_not_spread(halves, cleaning, mode, kind):
    new = with_fault(halves[1], "Fp1", kind)
    assert max_gain(new, cleaning(mode).apply(new), ["Fp1"]) < 1.25


def test_a_new_fault_is_named_and_does_not_reach_an_interpolated_channel(halves):
    result = clean(with_fault(halves[0], "C3"), mode="linear", repair=True)
    with pytest.warns(RuntimeWarning) as caught:
        output = result.apply(with_fault(halves[1], "P3", gain=10))
    assert str(caught[0].message).startswith("P3 went bad")
    assert max_gain(halves[1], output, ["P3"]) < 1.25


@pytest.mark.parametrize("mode", ["targeted", "linear"])
@pytest.mark.parametrize("which", [0, 1])
@pytest.mark.parametrize("is_marked", [False, True])
def test_a_run_with_a_bad_channel_of_its_own(halves, mode, which, is_marked):
    runs = list(halves)
    runs[which] = with_fault(runs[which], "Fp1")
    runs[which].info["bads"] = ["Fp1"] * is_marked
    for run, result in zip(runs, clean_runs(runs, mode=mode), strict=True):
        assert max_gain(run, result.inst, ["Fp1"]) < 1.1
        assert result.inst.get_data("Fp2").std() < 0.7 * run.get_data("Fp2").std()


def test_an_error_names_its_run(halves):
    halves[1]._data[3, 100] = np.nan
    with pytest.raises(ValueError, match=r"Run 1 .*NaN"):
        clean_runs(halves)


@pytest.mark.parametrize("repair", [False, True])
def test_a_forward_model_after_an_average_with_a_bad_electrode(halves, repair):
    raw = with_fault(halves[0], "C3").set_eeg_reference()
    result = clean(raw, mode="linear", repair=repair)
    dipoles = {"rr": np.array([[0, 0, 0.07], [0.03, 0.04, 0.06]]), "nn": np.eye(3)[:2]}
    forward = mne.make_forward_solution(
        raw.info,
        None,
        mne.setup_volume_source_space(pos=dipoles),
        mne.make_sphere_model(),
    )
    gains, found = forward["sol"]["data"], result.apply(forward)["sol"]["data"]
    expected = result.matrix @ (gains - gains.mean(axis=0))
    assert_allclose(
        found - found.mean(axis=0), expected - expected.mean(axis=0), atol=1e-3
    )


@pytest.mark.parametrize("mode", ["targeted", "linear"])
@pytest.mark.parametrize("reference", [["Cz"], ["P7", "P8"]])
def test_apply_keeps_the_new_datas_reference_after_a_repair(halves, mode, reference):
    old, new = (with_fault(each, "C3") for each in halves)
    result = clean(old.set_eeg_reference(), mode=mode, repair=True)
    with pytest.warns(RuntimeWarning, match="another reference"):
        output = result.apply(new.set_eeg_reference(reference))
    assert abs(output.get_data(reference).mean(axis=0)).max() < 1e-12
    expected = (
        result.apply(new.set_eeg_reference()).set_eeg_reference(reference).get_data()
    )
    assert (output.get_data() - expected).std() < 0.06 * expected.std()


@pytest.mark.parametrize("change", ["none", "reference", "bad", "regularised"])
@pytest.mark.filterwarnings("ignore:.*(another reference|do not match)")
def test_a_covariance_is_cleaned_as_its_samples_are(halves, cleaning, change):
    result, new = cleaning("linear", "average"), halves[1].set_eeg_reference()
    if change == "reference":
        new.set_eeg_reference(["Cz"])
    elif change == "bad":
        new = with_fault(new, "Fp1")
        new.info["bads"] = ["Fp1"]
    before, after = (
        mne.compute_raw_covariance(each, picks=SITES)
        for each in (new, result.apply(new))
    )
    expected = after.data
    if change == "regularised":
        before["data"] += (loading := 0.1 * before.data.diagonal().mean()) * np.eye(19)
        expected = expected + loading * result.matrix @ result.matrix.T
    assert np.linalg.norm(result.apply(before).data - expected) < 1e-3 * np.linalg.norm(
        expected
    )


def test_a_covariance_that_cannot_be_matched_is_refused(halves, cleaning):
    result, new = cleaning("linear", "average"), halves[1]
    with pytest.raises(ValueError, match="another reference"):
        result.apply(mne.compute_raw_covariance(new))
    new.set_eeg_reference().add_proj(mne.compute_proj_raw(new, n_eeg=1)).apply_proj()
    with pytest.raises(ValueError, match="projectors"):
        result.apply(mne.compute_raw_covariance(new))


@pytest.mark.parametrize(
    "case", [("field", 2), ("field", 4), ("eegmmidb", 8), ("movement",)]
)
def test_the_linear_output_is_the_matrix_times_the_data(case):
    raw = real(*case).crop(0, 100).filter(1, None)
    result = clean(raw, mode="linear")
    assert_allclose(result.inst.get_data(), result.matrix @ raw.get_data(), atol=1e-10)
    assert not np.allclose(result.matrix, np.eye(len(raw.ch_names)))


def test_an_interpolated_segment_is_noted_in_linear_mode(halves):
    result = clean(
        with_fault(halves[0], "C3", "popping", 1), mode="linear", repair=True
    )
    assert any("not the cleaning's matrix" in note for note in result.notes)


@pytest.mark.parametrize("names", [["Fp1", "O1"], ["Fp1", "Fp2"], ["Fp1", "T7", "O2"]])
@pytest.mark.parametrize("person", [1, 5])
def test_the_linear_mode_leaves_a_dimension(person, names):
    raw = real("eegmmidb", person).pick(names).filter(1, None)
    assert np.linalg.matrix_rank(clean(raw, mode="linear").matrix, 1e-6) >= 1
