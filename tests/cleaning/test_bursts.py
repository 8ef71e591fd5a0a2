"""Large, rare events are counted, marked or corrected."""

import json
from functools import cache
from types import SimpleNamespace

import mne
import numpy as np
import pytest
from bursts_added import CALM_PEOPLE, with_bursts
from faults_added import add_movements
from helpers import real, require_recordings, small_simulation
from numpy.testing import assert_allclose, assert_array_equal
from proving_ground.real._loaders import load_bci, load_invaders
from study_helpers import data_of, edit_table, read, row_of

from mne_icaplus import apply_study, clean, clean_runs, read_cleaning
from mne_icaplus.artifacts import ComponentSelection
from mne_icaplus.artifacts.bursts import CosineFrames, schatten_norm, wiener_matrix
from mne_icaplus.cleaning._bursts import _kept_patterns
from mne_icaplus.cli import main

STARTS = (800, 2500, 4800)


def decibels(error, truth):
    return 10 * np.log10(np.sum(error**2) / np.sum(truth**2))


def bursting(artifacts=(), rank=2, size=3e-5, seed=0):
    """Return a simulation with three bursts of 2 s, and the bursts alone."""
    raw, rng = small_simulation(artifacts).raw.copy(), np.random.default_rng(seed)
    added = np.zeros_like(raw.get_data())
    for at in STARTS:
        sources = mne.filter.filter_data(rng.normal(size=(rank, 2000)), 160, 1, 6)[
            :, 800:1120
        ]
        burst = rng.normal(size=(12, rank)) @ sources * np.hanning(320)
        added[:, at : at + 320] = size * (burst - burst.mean(axis=0)) / burst.std()
    raw.set_eeg_reference()._data += added
    return raw, added


def residual_db(added, result, raw):
    truth = raw.get_data() - added
    return decibels(result.get_data() - truth, added)


def test_the_frames_add_up_to_the_samples_in_segments_of_any_length():
    data = np.random.default_rng(0).normal(size=(2, 3000))
    segments = [slice(0, 1), slice(5, 60), slice(60, 161), slice(200, 3000)]
    frames, total = CosineFrames(segments, 100), np.zeros_like(data)
    every = np.arange(len(frames))
    data = np.diff(data, append=0)  # which leaves no level
    for start, block in frames.synthesise(
        frames.analyse(lambda at: data[:, at], every), every
    ):
        total[:, start : start + block.shape[1]] += block
    assert_allclose(total[:, 200:], data[:, 200:], atol=0.05)
    assert_allclose(np.diff(total[:, 5:60]), np.diff(data[:, 5:60]), atol=0.02)
    assert not total[:, 161:200].any() and np.diff(frames.cores).sum() == 2957


def test_the_wiener_filter_and_the_norm_against_closed_forms():
    course = np.sqrt(2) * np.cos(np.arange(40) * np.pi / 4)
    frame, whitener = np.outer([6, 6, 0], course), np.diag([1 / 2, 1 / 3, 1])
    maps, filters = wiener_matrix(frame, np.array([[1.0], [1], [0]]), whitener)
    assert_allclose(maps @ filters @ frame, (1 - 1.5 / 13) * frame, atol=1e-9)
    assert schatten_norm(frame[None]) == pytest.approx(72)


def test_by_default_they_stay_and_raise_a_doubt():
    raw, _ = bursting()
    result = clean(raw, classes=["ecg"])
    assert_array_equal(result.inst.get_data(), raw.get_data())
    assert not len(result.inst.annotations) and not result.faults
    assert 'set the bursts option to "correct"' in result.doubts["stretches"]
    assert 10 <= int(result.doubts["stretches"].split("cover ")[1].split("%")[0]) <= 20
    assert "stretches" not in clean(raw, thresholds={"burst": 50}).doubts
    with pytest.raises(ValueError, match="bursts"):
        clean(raw, bursts=True)


@pytest.mark.parametrize("repair", [False, True])
def test_marking_annotates_them_or_drops_their_epochs(repair):
    raw, added = bursting()
    result = clean(raw, classes=["ecg"], bursts="mark", repair=repair)
    is_bad = np.isnan(result.inst.get_data(reject_by_annotation="NaN")[0])
    assert (
        np.sum(added[:, ~is_bad] ** 2) < 0.01 * np.sum(added**2)
        and is_bad.mean() < 0.18
    )
    assert result.faults.bad_share(raw) == pytest.approx(is_bad.mean(), abs=0.01)
    assert_array_equal(result.inst.get_data(), raw.get_data())
    epochs = mne.make_fixed_length_epochs(raw, 2, preload=True)
    marked = clean(epochs, classes=["ecg"], bursts="mark", repair=repair).inst
    dropped = {
        i for i, why in enumerate(marked.drop_log) if why == ("BAD_burst_marked",)
    }
    assert {2, 3, 8, 15} <= dropped and len(dropped) <= 6


@pytest.mark.parametrize("mode", ["targeted", "linear"])
@pytest.mark.parametrize("size", [3e-5, 1e-3])
def test_correcting_changes_only_what_it_lists(mode, size):
    raw, added = bursting(size=size)
    raw._data += np.linspace(-0.01, 0.01, 12)[:, None]
    result = clean(raw, classes=["ecg"], mode=mode, bursts="correct")
    assert residual_db(added, result.inst, raw) < -17
    assert not len(result.inst.annotations) and "stretches" not in result.doubts
    assert result.faults.bad_share(raw) == 0
    listed = np.zeros(raw.n_times, bool)
    for span in result.faults.spans(raw):
        listed[span.start : span.stop] |= span.description == "BAD_burst_corrected"
    change = result.inst.get_data() - raw.get_data()
    assert listed.mean() < 0.25 and not change[:, ~listed].any()
    assert abs(change.sum(axis=0)).max() < 1e-4 * size  # the reference holds
    assert any("not the cleaning's matrix" in n for n in result.notes) == (
        mode == "linear"
    )


def test_a_corrected_movement_is_not_marked_and_loses_its_line_noise():
    raw, added = bursting(("mains",), size=1e-3)
    result = clean(raw, bursts="correct", repair=True)
    assert "BAD_movement" in result.faults.stretches.description
    assert not len(result.inst.annotations)
    inside, lines = added.any(axis=0), small_simulation(("mains",)).artifacts["mains"]
    lines = lines - lines.mean(axis=0)
    left = (result.inst.get_data() - raw.get_data() + added + lines)[:, inside]
    assert abs(np.sum(left * lines[:, inside])) < 0.2 * np.sum(lines[:, inside] ** 2)


def test_a_burst_that_fills_the_dimensions_is_marked():
    raw = real("eeglab").pick("eeg").crop(0, 90).set_annotations(None)
    inside = add_movements(raw, "scattered", np.random.default_rng(0))
    output = clean(raw, n_components=10, bursts="correct").inst
    is_bad = np.isnan(output.get_data(reject_by_annotation="NaN")[0])
    assert is_bad[inside].mean() > 0.9 and is_bad[~inside].mean() < 0.05


def test_blinks_that_the_user_keeps_are_no_bursts():
    raw, added = bursting(("blinks",))
    blinks = small_simulation(("blinks",)).artifacts["blinks"]
    result = clean(raw, classes=["ecg"], bursts="correct")
    taken = raw.get_data() - result.inst.get_data() - added
    assert abs(np.sum(taken * blinks)) < 0.05 * np.sum(blinks**2)
    assert residual_db(added, result.inst, raw) < -8


@pytest.mark.parametrize(
    ("score", "cutoff", "is_kept"),
    [(0.3, 0.2, True), (0.3, 0.5, False), (0.6, 0.8, True)],
)
def test_a_blink_counts_as_kept_if_accepted_or_probable(score, cutoff, is_kept):
    blink = SimpleNamespace(
        score=score, component_shares=SimpleNamespace(main=1), pattern=[]
    )
    sources = SimpleNamespace(
        mixing=np.eye(3), once=lambda detect: SimpleNamespace(detections=[blink])
    )
    patterns = _kept_patterns(sources, ComponentSelection({}, {}, cutoff=cutoff))
    assert_array_equal(patterns, np.eye(3)[:, [1] * is_kept])


@cache
def corrected():
    return clean(bursting()[0], classes=["ecg"], bursts="correct")


@pytest.mark.parametrize("sfreq", [160, 400])
def test_apply_corrects_new_data_against_the_stored_covariance(sfreq):
    raw, added = bursting(seed=1)
    bursts = mne.io.RawArray(added, raw.info)
    raw, bursts = (x.crop(14, 19).resample(sfreq, npad=0) for x in (raw, bursts))
    assert residual_db(bursts.get_data(), corrected().apply(raw), raw) < -15
    epochs = mne.make_fixed_length_epochs(raw, 1, preload=True)
    assert_allclose(
        corrected().apply(epochs).get_data()[2],
        corrected().apply(epochs[2]).get_data()[0],
        atol=1e-10,
    )


@pytest.mark.parametrize("mode", ["targeted", "linear"])
@pytest.mark.filterwarnings("ignore:The channels do not match")
def test_each_of_several_runs_is_corrected(mode):
    pairs = [bursting(seed=seed) for seed in (0, 1)]
    pairs[1][0].info["bads"], pairs[1][1][5] = ["C3"], 0
    for each in (pairs[1][0]._data, pairs[1][1]):
        each *= 3
    runs = [raw for raw, _ in pairs]
    results = clean_runs(runs, classes=["ecg"], mode=mode, bursts="correct")
    for (raw, added), result in zip(pairs, results, strict=True):
        assert residual_db(added, result.inst, raw) < -17
        assert residual_db(added, result.apply(raw), raw) < -17


def test_a_recording_that_is_too_short_says_so():
    raw = small_simulation(()).raw.copy().crop(0, 4)
    assert "too short" in clean(raw, n_components=3, bursts="correct").notes[-1]


def test_a_study_lists_them_and_a_person_can_overrule_one(tmp_path, no_report):
    raw, added = bursting()
    raw.save(source := tmp_path / "a_raw.fif")
    words = [
        "clean",
        str(source),
        "-o",
        str(out := tmp_path / "out"),
        "--classes",
        "ecg",
    ]
    assert main([*words, "--bursts", "correct"]) == 0
    first = data_of(out / "a_clean_raw.fif")
    assert residual_db(added, read(out / "a_clean_raw.fif"), raw) < -17
    assert 0.15 < float(row_of(out)["bursts_corrected_share"]) < 0.25
    assert row_of(out)["n_bad_stretches"] == "0"
    assert "subtracted by a Wiener filter" in (out / "methods.txt").read_text("utf-8")
    assert_allclose(read_cleaning(out).apply(raw).get_data(), first, atol=1e-8)

    row = (out / "a_faults.tsv").read_text("utf-8").splitlines()[1]
    edit_table(out / "a_faults.tsv", row, row.replace("\tbad\t", "\tgood\t"))
    assert not apply_study(out).failed
    second = data_of(out / "a_clean_raw.fif")
    assert_allclose(second[:, :2000], raw.get_data()[:, :2000], atol=1e-10)
    assert_allclose(second[:, 2000:], first[:, 2000:], atol=1e-9)
    assert (
        len(json.loads((out / "a_record.json").read_bytes())["faults"]["applied"]) == 2
    )


def test_real_bursts_on_a_known_truth():
    require_recordings()
    scores = []
    for person in CALM_PEOPLE:
        raw, truth, inside = with_bursts(person)
        output = clean(raw, classes=[], n_components=4, bursts="correct").inst
        error = np.nan_to_num(output.get_data(reject_by_annotation="NaN")) - truth
        scores.append([decibels(error, truth), decibels(error[:, ~inside], truth)])
    assert (np.mean(scores, axis=0) < [-11, -20]).all()


@pytest.mark.parametrize("load", [lambda: load_bci("T1"), load_invaders])
def test_bursts_of_alpha_stay(load):
    require_recordings()
    raw = load().filter(1, None).crop(5, 70)
    before, after = (
        clean(raw, repair=True, bursts=each).inst.filter(8, 12).get_data()
        for each in ("keep", "correct")
    )
    assert np.sum(after**2) > 0.97 * np.sum(before**2)
