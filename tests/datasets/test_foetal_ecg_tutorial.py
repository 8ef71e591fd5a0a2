"""The tutorial's recipe finds the foetus, or says that it cannot. It is never wrong."""

import runpy
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
from helpers import ROOT, data_path, real


@pytest.fixture(scope="module")
def tutorial():
    for name in ("foetal_ecg/FOETAL_ECG.dat", "abdominal/r01.edf", "abdominal/r04.edf"):
        data_path(name)
    with np.printoptions(), mock.patch("matplotlib.pyplot.show"):
        names = runpy.run_path(str(ROOT / "tutorials" / "plot_03_foetal_ecg.py"))
    return SimpleNamespace(**names)


def rate(beats):
    return 60 / np.median(np.diff(beats))


def test_the_papers_recording(tutorial):
    mother = tutorial.find_mother(tutorial.X, 250)
    sources = tutorial.solution.sources(tutorial.X)
    index, beats = tutorial.find_foetus(sources, 250, mother)
    assert (index, round(rate(beats)), round(rate(mother))) == (2, 134, 81)
    assert tutorial.find_foetus(np.delete(sources, [2, 5], 0), 250, mother)[0] is None


@pytest.mark.parametrize("record", ["r01", "r04"])
def test_both_recordings_are_convincing_after_the_subtraction(tutorial, record):
    raw = real("abdominal", record)
    _, index, beats = tutorial.separate(raw.get_data("ecg"), 1000)
    assert index is not None
    assert rate(beats) == pytest.approx(rate(raw.annotations.onset), abs=1)
    assert tutorial.f1_score(beats, raw.annotations.onset) > 0.97


@pytest.mark.parametrize(("subtract", "n_convincing"), [(False, 4), (True, 17)])
def test_no_excerpt_gets_a_wrong_rate(tutorial, subtract, n_convincing):
    errors = []
    for record in ("r01", "r04"):
        raw = real("abdominal", record).resample(250)
        for start in range(0, 300, 30):
            leads = raw.get_data("ecg", 250 * start, 250 * (start + 30))
            _, index, beats = tutorial.separate(leads, 250, subtract)
            marked = raw.annotations.onset - start
            if index is not None:
                errors.append(rate(beats) - rate(marked[(marked >= 0) & (marked < 30)]))
    assert len(errors) >= n_convincing
    assert np.abs(errors).max() < 2


def test_rhythms_that_are_not_a_foetus_are_rejected(tutorial):
    rng, times = np.random.default_rng(0), np.arange(15_000) / 250
    mother = np.cumsum(rng.uniform(0.84, 0.88, 69))  # 70 a minute

    def pulses(beats):
        return np.exp(-(((times[:, None] - beats) / 0.01) ** 2)).sum(axis=1)

    def find(source, mother=mother):
        noisy = source + 0.02 * rng.standard_normal(len(times))
        return tutorial.find_foetus(noisy[None], 250, mother)[0]

    foetus = pulses(np.arange(0.1, 60, 0.47))
    assert find(foetus) == 0
    assert find(foetus, mother=np.arange(0, 60, 0.41)) is None  # the hearts are swapped
    assert find(pulses(np.append(mother, mother + 0.43))) is None  # her R and T waves
    assert find(pulses(np.cumsum(rng.uniform(0.3, 0.6, 130)))) is None  # irregular
    assert find(pulses(np.arange(0.1, 60, 0.25))) is None  # 240, not to be read as 120
    assert find(np.sin(2 * np.pi * 50 * times)) is None
    assert find(0) is None
    assert tutorial.describe(None, []) == "no component is convincing"
