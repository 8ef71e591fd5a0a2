import json

import mne
import numpy as np
import pytest
from faults_added import (
    ELECTRODE_FAULTS,
    MOVEMENTS,
    add_movements,
    add_pulses,
    break_electrode,
    break_electrodes,
)
from helpers import real, require_recordings
from numpy.testing import assert_array_equal
from proving_ground import draw

from mne_icaplus import Faults, clean, find_faults


def named(faults):
    return {*faults.channels, *(n for each in faults.stretches.ch_names for n in each)}


def marked(inst, faults, name=None):
    inside = np.zeros(inst.n_times, bool)
    for span in faults.spans(inst):
        inside[span.start : span.stop] |= span.names == ((name,) if name else ())
    return inside


def test_a_good_recording_has_none_and_is_not_changed(eeg):
    before = eeg.get_data()
    assert not find_faults(eeg)
    assert_array_equal(eeg.get_data(), before)
    assert eeg.info["bads"] == [] and not len(eeg.annotations)


@pytest.mark.parametrize(
    "change",
    [
        lambda raw: raw,
        lambda raw: raw.set_eeg_reference(["Cz"]),
        lambda raw: raw.set_eeg_reference(),
        lambda raw: raw.set_montage(None),
        lambda raw: raw.filter(1, 30).resample(400),
        lambda raw: raw.apply_function(lambda data: 1e3 * data),
        lambda raw: mne.make_fixed_length_epochs(raw, 1),
    ],
)
def test_failed_electrodes_and_no_others(eeg, rng, change):
    broken = dict(zip(["F3", "P4", "O1", "CP1", "FC6"], ELECTRODE_FAULTS, strict=True))
    for name, kind in broken.items():
        break_electrode(eeg, name, kind, rng)
    faults = find_faults(changed := change(eeg))
    # Once it is re-referenced, a dead channel holds the old reference, and is not flat.
    optional = {"CP1"} if changed.info["custom_ref_applied"] else set()
    assert named(faults) | optional == set(broken)
    assert faults.channels["F3"].startswith("loose")
    assert faults.channels["P4"].startswith("noisy")
    assert not {"O1", "FC6"} & set(faults.channels)
    assert faults.bad_share(changed) == 0


def test_a_channel_that_fails_is_bad_only_from_then_on(eeg, rng):
    break_electrode(eeg, "C3", "failing", rng)
    inside = marked(eeg, find_faults(eeg), "C3")
    assert inside[eeg.times > 60].all() and not inside[eeg.times < 56].any()


def test_saturated_swapped_copied_and_bridged(eeg, rng):
    data, row = eeg._data, eeg.ch_names.index
    data[row("P3")] = (20 * data[row("P3")]).clip(-3e-4, 3e-4)
    data[[row("Fz"), row("Oz")]] = data[[row("Oz"), row("Fz")]]
    data[row("C4")] = data[row("CP6")]
    data[row("FC1")] = data[row("Cz")] + 5e-7 * rng.standard_normal(eeg.n_times)
    faults = find_faults(eeg)
    words = {name: why.split(":")[0] for name, why in faults.channels.items()}
    assert words == {
        "P3": "saturated",
        **dict.fromkeys(["Fz", "Oz"], "unlike its neighbours"),
        **dict.fromkeys(["C4", "CP6"], "bridged"),
    }
    assert ("FC1", "Cz") in faults.bridges


@pytest.mark.parametrize("has_names", [True, False])
def test_a_flat_reference_is_no_fault(eeg, has_names):
    eeg = mne.io.RawArray(eeg.get_data() - eeg.get_data(["Cz"]), eeg.info)
    if not has_names:
        eeg.set_montage(None).rename_channels(lambda name: f"{name}x")
    assert not find_faults(eeg)
    # Without a name or a position, a dead electrode would look just the same.
    doubt = clean(eeg, n_components=10).doubts.get("channels", "")
    assert doubt == "" if has_names else doubt.startswith("Czx is all zeros")


@pytest.mark.parametrize("kind", [*MOVEMENTS, "pulses"])
def test_movements_and_pulses(eeg, rng, kind):
    inside = add_pulses(eeg, rng) if kind == "pulses" else add_movements(eeg, kind, rng)
    faults = find_faults(eeg)
    found = marked(eeg, faults)
    assert found[inside].mean() > 0.9 and found[~inside].mean() < 0.05
    assert not named(faults)


def test_dropouts_glitches_and_a_reference_that_fails_for_a_time(eeg, rng):
    eeg._data[:, 1280:1536] = 0
    eeg._data[::3, 3840] += 0.01
    eeg._data[:, 6400:6656] += 1e-3 * np.sin(np.arange(256) * 0.2) * np.hanning(256)
    faults = find_faults(eeg)
    kinds = ["BAD_dropout", "BAD_glitch", "BAD_reference"]
    assert faults.stretches.description.tolist() == kinds
    np.testing.assert_allclose(faults.stretches.onset, [10, 30, 50], atol=0.4)
    assert faults.stretches.duration[1] < 0.05
    assert all(reason in repr(faults) for reason in faults.reasons)


@pytest.mark.parametrize("fault", ["reference", "movements"])
def test_a_recording_that_is_mostly_unusable_is_called_so_first(eeg, rng, fault):
    if fault == "reference":
        eeg._data += 2e-3 * np.sin(2 * np.pi * 1.3 * eeg.times)
    else:
        add_movements(eeg, "scattered", rng, count=2, seconds=28)
    topic, doubt = next(iter(clean(eeg, n_components=10).doubts.items()))
    assert topic == "stretches" and "mostly unusable" in doubt


def test_what_is_marked_already_is_not_tested(eeg, rng):
    break_electrode(eeg, "C3", "loose", rng)
    eeg._data[:, 1300:1400] = np.nan
    eeg._data[:, 1400:1500] *= 100
    eeg.info["bads"] = ["C3"]
    assert not find_faults(eeg.set_annotations(mne.Annotations(10, 2, "BAD_")))


def test_rounding_and_a_small_response_change_nothing(eeg, rng):
    break_electrodes(eeg, ELECTRODE_FAULTS, rng)
    add_movements(eeg, "few sources", rng)
    first = find_faults(eeg)
    rounded = eeg.copy().apply_function(lambda data: data.astype("f4").astype(float))
    assert find_faults(rounded) == first
    field = np.array([each["loc"][2] for each in eeg.info["chs"]])
    eeg._data += 5e-6 * np.outer(field / field.max(), np.sin(np.pi * eeg.times) ** 20)
    second = find_faults(eeg)
    assert (set(second.channels), named(second)) == (set(first.channels), named(first))
    assert second.bad_share(eeg) == pytest.approx(first.bad_share(eeg), abs=0.005)


@pytest.mark.parametrize("date", [None, 1e9])
def test_the_segments_are_in_the_recordings_own_time(eeg, date):
    eeg._data[:, 40 * 128 : 41 * 128] = 0
    late = eeg.set_meas_date(date).crop(30)
    faults = find_faults(late)
    assert Faults.from_dict(json.loads(json.dumps(faults.to_dict()))) == faults
    data = late.set_annotations(faults.stretches).get_data(reject_by_annotation="NaN")
    assert np.isnan(data[:, 10 * 128 : 11 * 128]).all()
    assert np.isnan(data[0]).sum() <= 1.5 * 128


@pytest.mark.parametrize("pattern", ["SZ", "GPD", "LPD", "GRDA", "LRDA"])
@pytest.mark.parametrize("sample", [1, 2])
def test_no_intensive_care_pattern_is_marked(pattern, sample):
    raw = real("icu", pattern, sample)
    for picks in (slice(19), slice(0, 19, 2), slice(1, 19, 5)):
        faults = find_faults(raw, picks=raw.ch_names[picks])
        assert not faults.channels
        assert not [s for s in faults.spans(raw) if s.stop > 4000 and s.start < 6000]


@pytest.mark.parametrize("n_channels", [4, 8, 10, 19, 64])
@pytest.mark.parametrize("brain", ["k_complexes", "spikes"])
def test_large_blinks_hearts_and_brain_events_are_no_faults(n_channels, brain):
    require_recordings()
    trial = draw(
        n_channels + len(brain),
        n_channels=n_channels,
        background="simulated",
        seconds=30,
        sfreq=128,
        artifacts=("blinks", "glances", "heart"),
        brain=(brain,),
        **{"blinks_uv": 250, "glances_uv": 90, "heart_uv": 80, f"{brain}_uv": 200},
    )
    assert not find_faults(trial.inst)


def test_real_faults():
    assert set(find_faults(real("meg", "sample")).channels) == {"MEG 2443", "EEG 053"}
    raw = real("movement")
    found = marked(raw, find_faults(raw))
    assert found[raw.time_as_index(23.02)] and found.mean() < 0.02


def test_a_seizure_on_one_depth_contact_is_no_fault(rng):
    data = 5e-5 * rng.standard_normal((12, 6000))
    data[3, 2000:3000] += 2e-3 * np.sin(np.arange(1000) * 0.3)
    data[7] = 1e-3
    faults = find_faults(mne.io.RawArray(data, mne.create_info(12, 200, "seeg")))
    assert named(faults) == {"7"} and not len(faults.stretches)


@pytest.mark.parametrize("n_channels", [1, 2, 3, 6])
@pytest.mark.parametrize("seconds", [0.3, 3, 10])
def test_few_channels_and_samples(eeg, n_channels, seconds):
    assert not find_faults(eeg.pick(range(10, 10 + n_channels)).crop(0, seconds))


def test_a_dead_channel_with_noise_of_its_own(eeg, rng):
    eeg._data[11] = 8e-6 * rng.standard_normal(eeg.n_times)
    assert find_faults(eeg).channels[eeg.ch_names[11]].startswith("dead")


def test_a_nearly_flat_channel_is_reported_with_its_amplitude(eeg, rng):
    eeg._data[11] = 1e-8 * rng.standard_normal(eeg.n_times)
    reason = "flat: under 1% of the median channel's amplitude"
    assert find_faults(eeg).channels == {eeg.ch_names[11]: reason}


def test_the_good_channels_are_not_marked_when_most_are_noisy(eeg, rng):
    eeg._data[:16] += 2e-4 * rng.standard_normal((16, eeg.n_times))
    assert list(find_faults(eeg).channels) == eeg.ch_names[:16]


def test_a_jump_costs_two_samples_and_does_not_change_the_cleaning_beside_it(eeg, rng):
    removed = eeg.get_data() - clean(eeg, n_components=10).inst.get_data()
    eeg._data[:, 2000:] += 2e-3 * rng.standard_normal((30, 1))
    result = clean(eeg, n_components=10)
    assert [span[:2] for span in result.faults.spans(eeg)] == [(1999, 2001)]
    change = eeg.get_data() - result.inst.get_data() - removed
    assert change[:, 1800:2200].std(axis=1).max() < 1e-5


def test_pulses_do_not_change_which_channels_are_bad():
    raw = real("eegmmidb", 4)
    assert list(find_faults(raw).channels) == ["FT8"]
    add_pulses(raw, np.random.default_rng(4))
    assert list(find_faults(raw).channels) == ["FT8"]
