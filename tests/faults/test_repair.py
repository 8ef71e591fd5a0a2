import mne
import numpy as np
import pytest
from faults_added import add_movements, break_electrode
from helpers import real
from numpy.testing import assert_allclose, assert_array_equal

from mne_icaplus import Faults, clean
from mne_icaplus.faults import Repair, detect_faults, fault_doubts, repair
from mne_icaplus.recording import brain_channels


def repaired(inst, faults=None):
    """Repair a copy without cleaning it."""
    recording, faults = detect_faults(inst, brain_channels(inst), None, faults)
    output = inst.copy()
    done = repair(output, recording, faults)
    return output, done, fault_doubts(faults, recording, done)


def error(inst, truth, picks):
    return (inst.get_data(picks) - truth.get_data(picks)).std() / truth.get_data(
        picks
    ).std()


def unnamed(raw):
    return raw.set_montage(None).rename_channels(lambda name: f"{name}x")


def test_by_default_nothing_is_marked_and_the_doubts_say_what_to_do(eeg, rng):
    for name, kind in (("C3", "loose"), ("P4", "popping")):
        break_electrode(eeg, name, kind, rng)
    add_movements(eeg, "scattered", rng)
    result = clean(eeg, n_components=12)
    assert result.inst.info["bads"] == [] and not len(result.inst.annotations)
    assert "C3" not in result.ica.ch_names
    assert_array_equal(result.inst.get_data("C3"), eeg.get_data("C3"))
    assert all(
        word in result.doubts["channels"] for word in ("C3", "P4", "repair option")
    )
    assert "3 segments" in result.doubts["stretches"]

    result = clean(eeg, n_components=12, repair=True)
    assert result.inst.info["bads"] == [] and len(result.inst.annotations) == 3
    assert not {"channels", "stretches"} & set(result.doubts)
    assert abs(result.inst.get_data(reject_by_annotation="omit")).max() < 2e-4


@pytest.mark.parametrize("names", [["FPz"], ["F3", "FC5", "FC1"]])
def test_the_removal_does_not_spread_a_burst(eeg, cleaned_eeg, names):
    others = [name for name in eeg.ch_names if name not in names]
    before = cleaned_eeg.get_data(others)
    burst = np.zeros(eeg.n_times)
    burst[2000:2256] = 3e-3 * np.hanning(256) * np.sin(np.arange(256) * 0.1)
    after = clean(eeg.apply_function(lambda x: x + burst, names), n_components=12).inst
    assert abs(after.get_data(others) - before)[:, 2000:2256].max() < 2e-5


def test_a_channel_is_interpolated_as_mne_does_and_so_is_the_users(eeg, rng):
    break_electrode(eeg, "C3", "hissing", rng)
    eeg.info["bads"] = ["Pz"]
    expected = eeg.copy()
    expected.info["bads"] += ["C3"]
    expected.interpolate_bads()
    eeg._data[eeg.ch_names.index("Pz"), 100] = np.nan
    output, done, doubts = repaired(eeg)
    assert (
        done.interpolated == ["C3", "Pz"] and output.info["bads"] == [] and not doubts
    )
    assert_allclose(output.get_data(), expected.get_data(), atol=2e-6)


def test_meg_sensors_are_interpolated():
    truth = real("meg", "sample").pick("mag").crop(0, 5).filter(2, 30).del_proj()
    raw = truth.copy()
    raw._data[20] = 0
    output, done, _ = repaired(raw)
    assert done.interpolated == [raw.ch_names[20]]
    assert error(output, truth, [20]) < 0.5


def test_without_positions_noise_is_regressed_away_but_a_dead_channel_stays_bad(
    eeg, rng
):
    truth = unnamed(eeg).copy()
    break_electrode(eeg, "C3x", "hissing", rng)
    eeg._data[eeg.ch_names.index("P4x")] = 1e-3
    output, done, doubts = repaired(eeg)
    assert done.interpolated == ["C3x"] and error(output, truth, ["C3x"]) < 0.6
    assert output.info["bads"] == ["P4x"] and "no position" in doubts["channels"]


@pytest.mark.parametrize("has_positions", [True, False])
def test_only_the_bad_time_is_replaced_and_without_a_step(eeg, rng, has_positions):
    eeg = eeg if has_positions else unnamed(eeg)
    eeg._data += rng.normal(0, 0.01, (30, 1)) + rng.normal(0, 1e-5, (30, 1)) * eeg.times
    truth, inside = eeg.copy(), slice(3000, 3600)
    eeg._data[11, inside] += rng.normal(0, 1e-3, 600)
    faults = Faults.from_spans(
        eeg, {}, [(3000, 3600, (eeg.ch_names[11],), "BAD_noise")]
    )
    output, done, _ = repaired(eeg, faults)
    assert done.patched == {eeg.ch_names[11]: 600 / 128} and not len(output.annotations)
    wrong = output.get_data() - truth.get_data()
    assert wrong[11, inside].std() < 8e-6 and abs(wrong[11, inside].mean()) < 1e-5
    assert abs(wrong[11, [3000, 3599]]).max() < 2 * np.diff(truth.get_data()[11]).std()
    wrong[11, inside] = 0
    assert not wrong.any()


@pytest.mark.parametrize("kind", ["loose", "popping"])
@pytest.mark.parametrize("is_spread", [True, False])
def test_what_an_average_reference_has_spread_is_removed(eeg, rng, kind, is_spread):
    truth = eeg.copy().set_eeg_reference()
    eeg = eeg if is_spread else truth.copy()
    break_electrode(eeg, "C3", kind, rng)
    eeg = eeg.set_eeg_reference() if is_spread else eeg
    output = clean(eeg, n_components=5, classes=[], repair=True).inst
    others = [name for name in eeg.ch_names if name != "C3"]
    if is_spread:
        assert error(output, truth, others) < 0.4 * error(eeg, truth, others)
        assert abs(output.get_data().sum(axis=0)).max() < 1e-12
    else:
        assert_allclose(output.get_data(others), truth.get_data(others), atol=1e-6)


def test_no_more_than_a_quarter_is_interpolated(eeg):
    eeg.info["bads"] = eeg.ch_names[1:28:3]
    pop = [(1000, 1100, (eeg.ch_names[0],), "BAD_pop")]
    output, done, doubts = repaired(eeg, Faults.from_spans(eeg, {}, pop))
    assert len(done.interpolated) == 7 and len(output.info["bads"]) == 2
    assert "more than a quarter" in doubts["channels"]
    assert output.annotations.description.tolist() == ["BAD_channels"]


def test_each_channel_that_stays_bad_has_its_own_reason(eeg):
    done = Repair(refused={"C3": "of this", "C4": "of that", "Cz": "of this"})
    recording, faults = detect_faults(eeg, range(30), None, Faults())
    doubt = fault_doubts(faults, recording, done)["channels"]
    assert "C3, Cz could not be interpolated, because of this. They are" in doubt
    assert "C4 could not be interpolated, because of that. It is" in doubt


def test_epochs_are_dropped_with_the_reason_and_keep_their_baseline(eeg):
    truth = mne.make_fixed_length_epochs(eeg, 1, preload=True).apply_baseline((0, 0.2))
    epochs = truth.copy()
    epochs._data[10] = 0
    epochs._data[20, 11, 13:] += 1e-3
    epochs.apply_baseline((0, 0.2))
    assert len(clean(epochs, n_components=12).inst) == 90
    output, done, _ = repaired(epochs)
    assert done.dropped == [10] and output.drop_log[10] == ("BAD_dropout",)
    assert abs(output.get_data()[..., output.times <= 0.2].mean(axis=2)).max() < 1e-15
    assert abs(output.get_data()[19, 11] - truth.get_data()[20, 11]).max() < 3e-5


def test_marks_land_in_the_right_place_of_a_cropped_recording(eeg):
    eeg._data[:, 40 * 128 : 41 * 128] = 0
    output = repaired(eeg.crop(30))[0]
    assert output.get_data(reject_by_annotation="omit").any(axis=0).all()
    assert output.annotations.duration.sum() <= 1.5


def test_the_users_faults_are_taken_as_given(eeg, rng):
    break_electrode(eeg, "C3", "loose", rng)
    given = Faults.from_spans(eeg, {"O1": "by eye"}, [(500, 900, (), "BAD_talking")])
    recording, faults = detect_faults(eeg, range(30), None, given)
    assert faults is given and "C3" in recording.names and "O1" not in recording.names
    assert_array_equal(np.flatnonzero(~recording.good), np.arange(500, 900))
    everything = Faults.from_spans(eeg, {}, [(0, eeg.n_times, (), "BAD_")])
    recording = detect_faults(eeg, range(30), None, everything)[0]
    assert "mostly unusable" in fault_doubts(everything, recording, None)["stretches"]
    with pytest.raises(ValueError, match="lacks: X9"):
        detect_faults(eeg, range(30), None, Faults({"X9": "flat"}))


@pytest.mark.parametrize("kind", ["loose", "hissing", "popping"])
@pytest.mark.parametrize(
    "spreading", ["pair", "three", "average projector", "projector"]
)
def test_a_bad_electrodes_noise_leaves_the_reference(eeg, rng, kind, spreading):
    vectors = mne.compute_proj_raw(eeg, n_eeg=2) if spreading == "projector" else None
    spread = {
        "pair": lambda raw: raw.set_eeg_reference(["P7", "P8"]),
        "three": lambda raw: raw.set_eeg_reference(["P7", "P8", "Fz"]),
        "average projector": lambda raw: raw.set_eeg_reference(
            projection=True
        ).apply_proj(),
        "projector": lambda raw: raw.add_proj(vectors).apply_proj(),
    }[spreading]
    truth = spread(eeg.copy())
    break_electrode(eeg, "P7", kind, rng)
    noisy = spread(eeg)
    result = clean(noisy, n_components=5, classes=[], repair=True)
    others = [name for name in eeg.ch_names if name != "P7"]
    assert error(result.inst, truth, others) < 0.35 * error(noisy, truth, others)
    assert "unusable" not in str(result.doubts)
    null = np.linalg.svd(truth.get_data(), full_matrices=False)[0][:, -1]
    assert abs(null @ result.inst.get_data()).max() < 1e-9  # the reference still holds


def test_a_repaired_electrode_joins_the_average_projector(eeg, rng):
    break_electrode(eeg, "C3", "loose", rng)
    eeg.info["bads"] = ["C3"]
    output = repaired(eeg.set_eeg_reference(projection=True))[0].apply_proj()
    assert abs(output.get_data().sum(axis=0)).max() < 1e-12


@pytest.mark.parametrize("names", ["{}-{}", "{}_S{}"])
@pytest.mark.parametrize("kind", ["dead", "loose", "popping"])
def test_an_electrode_is_never_filled_from_another_person(eeg, rng, kind, names):
    first, second = (
        eeg.copy().crop(at, at + 44).rename_channels(lambda n, k=k: names.format(n, k))
        for k, at in ((1, 0), (2, 45))
    )
    break_electrode(first, bad := names.format("C3", 1), kind, rng)
    both = first.add_channels([mne.io.RawArray(second.get_data(), second.info)], True)
    faults = detect_faults(both, range(60), None)[1]
    output, done, _ = repaired(both)
    assert {*done.interpolated, *done.patched} == {bad}
    both._data[30:] *= -3
    assert_allclose(
        repaired(both, faults)[0].get_data(bad), output.get_data(bad), atol=1e-9
    )


def test_bridged_electrodes_are_interpolated_as_mne_does(eeg, rng):
    pair = [eeg.ch_names.index(name) for name in ("FC1", "Cz")]
    eeg._data[pair] = eeg._data[pair].mean(axis=0) + rng.normal(
        0, 3e-7, (2, eeg.n_times)
    )
    output, done, _ = repaired(eeg)
    expected = mne.preprocessing.interpolate_bridged_electrodes(eeg.copy(), [pair])
    assert done.interpolated == ["FC1", "Cz"]
    assert error(output, expected, pair) < 0.3 * error(eeg, expected, pair)


@pytest.mark.parametrize("n_good", [0, 3])
def test_a_pulse_in_every_epoch_is_reported_and_does_not_drop_them_all(
    eeg, rng, n_good
):
    epochs = mne.make_fixed_length_epochs(eeg, 2, preload=True)
    epochs._data[n_good:, :, 60:62] += rng.normal(0, 3e-3, (30, 1))
    result = clean(epochs, n_components=12, repair=True)
    assert len(result.inst) == (n_good or 45)
    assert "interpolate the pulse before cleaning" in result.doubts["stretches"]
    assert ("dropped 42 epochs." in " ".join(result.notes)) == bool(n_good)
