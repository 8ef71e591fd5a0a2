"""The measures of a cleaning's output, and its rank."""

import mne
import numpy as np
import pytest
from helpers import real, small_simulation
from scipy import signal
from study_helpers import blinking, faulty

from mne_icaplus import clean, datasets

BANDS = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}


def band_power(raw, low, high):
    f, power = signal.welch(
        raw.get_data(), raw.info["sfreq"], nperseg=320, detrend="linear"
    )
    return power[:, (f >= low) & (f < high)].sum()


def true_rank(data):
    values = np.linalg.svd(data - data.mean(axis=1, keepdims=True), compute_uv=False)
    return int(np.sum(values > 1e-6 * values[0]))


def test_the_shares_removed_are_those_of_the_spectra():
    result = clean(raw := blinking())
    for band, limits in BANDS.items():
        lost = 1 - band_power(result.inst, *limits) / band_power(raw, *limits)
        assert result.quality[f"removed_{band}"] == pytest.approx(lost, abs=0.05)
    assert result.quality["removed_delta"] > 0.3
    assert result.quality["seconds"] == raw.n_times / raw.info["sfreq"]
    assert result.quality["usable_share"] == 1
    assert np.isnan(result.quality["heart_rate"])


def test_line_noise_is_in_no_band_and_nothing_removed_is_zero():
    result = clean(small_simulation().raw, classes=["line_noise"])
    assert result.removed["line_noise"] > 0.3
    assert max(result.quality[f"removed_{band}"] for band in (*BANDS, "gamma")) < 0.01
    untouched = clean(blinking(), classes=["line_noise"]).quality
    assert [untouched[f"removed_{band}"] for band in BANDS] == [0] * 4
    assert untouched["close_call_db"] == 0


def test_the_rates_are_those_of_the_simulation():
    simulation = datasets.simulate_eeg()
    quality, sfreq = clean(simulation.raw).quality, simulation.raw.info["sfreq"]
    for part, measure in (("blinks", "blinks_per_minute"), ("heartbeat", "heart_rate")):
        time_course = abs(max(simulation.artifacts[part], key=np.ptp))
        peaks = signal.find_peaks(
            time_course, 0.4 * time_course.max(), distance=0.45 * sfreq
        )[0]
        assert quality[measure] == pytest.approx(
            len(peaks) * 60 * sfreq / len(time_course), rel=0.15
        )


def test_there_is_no_heart_rate_if_the_beats_have_no_rhythm():
    result = clean(real("eegmat", 13).crop(5, 65))  # its ECG channel shows no beats
    assert np.isnan(result.quality["heart_rate"])


def test_a_heartbeat_that_is_a_close_call_has_its_true_rate():
    raw = real("eegmat", 11).crop(5, 65)
    rate = mne.preprocessing.find_ecg_events(raw)[2]
    assert clean(raw.pick("eeg")).quality["heart_rate"] == pytest.approx(rate, abs=1)


def test_a_bad_segment_is_not_usable():
    raw = blinking()
    raw.annotations.append(10, 10, "BAD_talk")
    assert clean(raw).quality["usable_share"] == pytest.approx(0.75, abs=0.001)
    assert 0.7 < clean(faulty(), repair=True).quality["usable_share"] < 0.97


@pytest.mark.parametrize("mode", ["targeted", "linear", "whole"])
def test_the_rank_is_the_outputs_and_the_reference_stays_exact(mode):
    raw = real("eegmmidb", 1).crop(0, 60).filter(1, None).set_eeg_reference()
    result = clean(raw, mode=mode)
    data = result.inst.get_data()
    assert abs(data.mean(axis=0)).max() < 1e-9 * abs(data).max()
    assert result.rank == {"eeg": true_rank(data)}
    assert result.quality["rank"] == result.rank["eeg"]
    assert (result.rank["eeg"] == 63) == (mode == "targeted")


def test_a_beamformer_takes_the_rank():
    raw = (
        small_simulation().raw.copy().filter(1, None).set_eeg_reference(projection=True)
    )
    result = clean(raw, mode="linear")
    info = result.inst.info
    sphere = mne.make_sphere_model((0, 0, 0.04), 0.09)
    grid = mne.setup_volume_source_space(sphere=sphere, pos=40.0, exclude=10.0)
    forward = mne.make_forward_solution(info, None, grid, sphere)
    covariance = mne.compute_raw_covariance(result.inst, rank=result.rank)
    filters = mne.beamformer.make_lcmv(
        info, forward, covariance, pick_ori="max-power", rank=result.rank
    )
    assert (
        result.rank["eeg"] == true_rank(result.inst.copy().apply_proj().get_data()) < 11
    )
    assert np.isfinite(filters["weights"]).all()


def test_close_call_db_is_what_the_other_choice_changes():
    raw, seen = real("child", "v33p").crop(0, 90), []
    result = clean(raw)
    for choice in ("keep", "remove"):
        other = clean(raw, close_calls=choice).quality
        seen += [
            abs(10 * np.log10((1 - other[name]) / (1 - result.quality[name])))
            for name in other
            if name.startswith("removed_")
        ]
    assert result.quality["close_call_db"] == pytest.approx(max(seen), abs=0.03)
    assert max(seen) > 0.1
