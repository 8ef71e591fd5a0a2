import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mne_icaplus import Faults, clean
from mne_icaplus.faults import detect_faults
from mne_icaplus.plugin import Samples, loaded_copy
from mne_icaplus.recording import Octaves, Resampler, brain_channels


def noise(seconds=30, sfreq=1000, n_channels=4, seed=0):
    data = np.random.default_rng(seed).standard_normal((n_channels, seconds * sfreq))
    return mne.io.RawArray(1e-6 * data, mne.create_info(n_channels, sfreq, "eeg"))


def preprocess(inst, picks):
    """Preprocess as if no faults had been found."""
    return detect_faults(inst, picks, faults=Faults())[0]


def amplitude_at(signal, sfreq, hertz):
    return 2 * abs(
        np.mean(signal * np.exp(2j * np.pi * hertz * np.arange(len(signal)) / sfreq))
    )


@pytest.mark.parametrize(
    ("seconds", "stated", "applied", "rate"),
    [
        (1100, 30, 30, 128),
        (1100, 30, None, 256),
        (1100, 60, 60, 256),
        (300, 30, 30, 256),
    ],
)
def test_a_long_recording_that_was_low_passed_is_decimated_further(
    seconds, stated, applied, rate
):
    raw = noise(seconds, 256).filter(None, stated)
    if not applied:
        raw = mne.io.RawArray(noise(seconds, 256).get_data(), raw.info)
    assert preprocess(raw, range(4)).sfreq == rate


def test_the_working_copy_keeps_line_noise_and_nothing_aliases():
    raw = noise()
    for hertz in (10, 60, 120, 180):
        raw._data += 1e-4 * np.sin(2 * np.pi * hertz * raw.times)
    recording = preprocess(raw, range(4))
    assert (recording.sfreq, recording.data.dtype, recording.data.flags.writeable) == (
        200,
        "f4",
        False,
    )
    amplitudes = [
        amplitude_at(recording.data[0] * recording.units[0], 200, hertz)
        for hertz in (10, 60, 80, 20)
    ]
    assert_allclose(amplitudes, [1e-4, 1e-4, 0, 0], atol=1e-7)
    assert (
        amplitude_at(recording.without_line_noise[0] * recording.units[0], 200, 60)
        < 2e-7
    )


@pytest.mark.parametrize("step", [1, 2, 5])
def test_resampling_down_and_up_leaves_no_edge_effect_and_no_gap(step):
    segments = [slice(3, 20_001), slice(20_001, 20_400), slice(20_777, 50_000)]
    wave = np.tile(np.sin(np.arange(50_000) * 0.002), (64, 1))
    resampler, low = Resampler(step, segments), np.zeros((64, 50_000 // step))
    resampler.down(lambda span: wave[:, span], low, (), 1)
    back, times_written = np.zeros_like(wave), np.zeros(50_000)
    for first, block in resampler.up(low):
        back[:, first : first + block.shape[1]] += block
        times_written[first : first + block.shape[1]] += 1
    inside = np.r_[tuple(segments)]
    assert_array_equal(np.flatnonzero(times_written == 1), inside)
    assert times_written.sum() == len(inside)
    assert_allclose(back[:, inside], wave[:, inside], atol=0.01)
    assert_allclose(back[:, 300:19_000], wave[:, 300:19_000], atol=2e-4)


def test_the_octaves_add_up():
    times = np.arange(7000) / 200
    data = np.float32([np.sin(2 * np.pi * hertz * times) for hertz in (0.1, 1.4, 11)])
    segments, total = [slice(0, 3499), slice(3501, 7000)], np.zeros_like(data)
    octaves = Octaves(segments, 200)
    spectra = octaves.spectra(data)
    octaves.join([octaves.octave(spectra, index) for index in octaves.indices], total)
    for each in segments:
        assert (total - data)[:, each].std(axis=1).max() < 0.01


@pytest.mark.parametrize("is_epochs", [False, True])
def test_a_file_reads_as_what_is_in_memory(is_epochs, tmp_path):
    noise(10, 300).save(tmp_path / "raw.fif")
    lazy = mne.io.read_raw(tmp_path / "raw.fif")
    lazy = mne.make_fixed_length_epochs(lazy, 1).drop_bad() if is_epochs else lazy
    loaded, whole = loaded_copy(lazy), lazy.get_data()
    assert loaded.preload and not lazy.preload
    assert_array_equal(loaded.get_data(), whole)
    whole = np.hstack(whole) if is_epochs else whole
    for inst in (lazy, loaded):
        assert_array_equal(
            Samples(inst, [3, 1]).read(slice(250, 901)), whole[[3, 1], 250:901]
        )


@pytest.mark.parametrize(
    "mark",
    [
        "EDGE boundary",
        "boundary",
        "-99",
        "New Segment/",
        "DC Correction/",
        "32766",
        "Recording resumed",
    ],
)
def test_every_readers_mark_is_a_break(mark):
    raw = noise(10, 200).set_annotations(
        mne.Annotations([2, 5], 0, ["Stimulus/S 99", mark])
    )
    assert preprocess(raw, range(4)).segments == [slice(0, 1000), slice(1000, 2000)]


def test_an_unmarked_jump_is_a_break_but_a_spike_is_not():
    raw = noise(10, 200)
    raw._data[:, 300] += 2e-5
    raw._data[:, 1000:] += 2e-5
    assert preprocess(raw, range(4)).segments == [slice(0, 1000), slice(1000, 2000)]


def test_a_bad_segment_is_cut_off_only_if_it_is_very_large():
    raw = noise(10, 200).set_annotations(mne.Annotations([2, 5], 1, "BAD_"))
    raw._data[:, 1000:1200] *= 1000
    recording = preprocess(raw, range(4))
    assert recording.segments == [slice(0, 1000), slice(1000, 1200), slice(1200, 2000)]
    assert recording.good.sum() == 1600


def test_epochs_are_joined_only_if_they_are_continuous():
    raw = noise(20, 200).filter(None, 10)
    epochs = mne.make_fixed_length_epochs(raw, 1, preload=True)
    assert len(preprocess(epochs, range(4)).segments) == 1
    assert len(preprocess(epochs[::2], range(4)).segments) == 10
    assert len(preprocess(epochs.apply_baseline((0, 0.1)), range(4)).segments) == 20


@pytest.mark.parametrize("sfreq", [160, 500, 1000])
@pytest.mark.parametrize("mark", ["EDGE", "BAD_", "NaN", "fault"])
def test_segments_down_to_one_sample_keep_their_amplitude(sfreq, mark):
    raw = noise(12, sfreq)
    raw._data += 2e-5 * np.sin(2 * np.pi * 50 * raw.times) * [[1], [2], [-1], [0.5]]
    peak = abs(raw.get_data()).max()
    cuts = sfreq + np.cumsum([*range(2, 24), 40, 80])
    cuts = np.concatenate([[1, 3], cuts, raw.n_times - np.array([4, 2])])
    spans = [(at, at + 1, (), "BAD_") for at in cuts] if mark == "fault" else []
    if mark != "fault":
        name, length = ("EDGE", 0) if mark == "EDGE" else ("BAD_", 1)
        raw.set_annotations(mne.Annotations(cuts / sfreq, length / sfreq, name))
    if mark != "EDGE":
        raw._data[:, cuts] = np.nan if mark == "NaN" else 1.0
    recording, _ = detect_faults(raw, range(4), 50, Faults.from_spans(raw, {}, spans))
    for data in (
        recording.data,
        recording.without_line_noise,
        recording.filtered(recording.data, 1, 40),
    ):
        assert np.isfinite(data).all()
        assert abs(data * recording.units[:, None])[:, recording.good].max() < 3 * peak
    times_written = np.zeros(raw.n_times)
    for first, block in recording.resampler.up(recording.data * recording.good):
        times_written[first : first + block.shape[1]] += 1
        assert abs(block * recording.units[:, None]).max(initial=0) < 3 * peak
    assert times_written.max() == 1


def test_depth_electrodes_are_not_taken_for_eyes_and_thermometers():
    contacts = [f"{stem}{n}" for stem in ("LOC", "ROC", "TEMP") for n in range(1, 7)]
    raw = noise(2, 200, 20)
    raw.rename_channels(
        dict(zip(raw.ch_names, [*contacts, "ECG1", "EOG"], strict=True))
    )
    assert brain_channels(raw) == list(range(18))
    sleep = noise(2, 200, 5)
    names = ["C3", "C4", "LOC-A2", "ROC-A1", "Temp1"]
    sleep.rename_channels(dict(zip(sleep.ch_names, names, strict=True)))
    assert brain_channels(sleep) == [0, 1]
    with pytest.raises(ValueError, match=r"by their names, LOC-A2.*picks="):
        brain_channels(sleep.pick(names[2:]))


def test_a_current_source_density_is_refused_by_name(raw):
    with pytest.raises(
        ValueError, match=r"current source density.*Clean the EEG first"
    ):
        clean(mne.preprocessing.compute_current_source_density(raw))
