"""The judges and the measures of the real recordings, where the answer is known."""

from types import SimpleNamespace

import mne
import numpy as np
import pytest
from helpers import real as recording
from helpers import small_simulation
from numpy.testing import assert_allclose
from proving_ground import _command, _releases, _run, real
from proving_ground._responses import responses_task
from proving_ground._steadiness import steadiness_task
from proving_ground.real import _judges
from scipy import signal


def peaks_of(simulation, name):
    part = simulation.artifacts[name]
    course = abs(part[part.var(axis=1).argmax()])
    return signal.find_peaks(course, course.max() / 2, distance=60)[0] / 160


def test_the_judge_finds_a_heart_and_invents_none():
    simulation = small_simulation()
    beats, truth = (
        _judges.find_beats(simulation.raw)[0],
        peaks_of(simulation, "heartbeat"),
    )
    assert len(beats) >= 0.9 * len(truth)
    assert abs(beats[:, None] - truth).min(axis=1).max() < 0.04
    assert len(_judges.find_beats(simulation.clean)[0]) == 0


def test_the_stock_ica_finds_the_beats_of_a_withheld_ecg():
    raw = recording("eegmat", 11).crop(0, 40)
    by_lead = _judges.find_beats(raw)[0]
    beats, detector, _ = _judges.find_beats(raw.pick("eeg"))
    assert detector == "FastICA"
    assert np.mean(abs(beats[:, None] - by_lead).min(axis=1) < 0.06) > 0.95


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_what_is_left_has_no_floor_from_the_eeg(share):
    simulation = small_simulation()
    events = (peaks_of(simulation, name) for name in ("heartbeat", "blinks"))
    scorer = real.Scorer(simulation.raw, *events)
    added = share * sum(simulation.artifacts.values())
    scores = scorer(
        mne.io.RawArray(simulation.clean.get_data() + added, simulation.raw.info)
    )
    for kind in ("ecg", "eog"):
        assert abs(scores[f"{kind} left"] - share) <= 1.5 * scorer.locked[kind].chance
        assert scorer.locked[kind].chance < 0.15


def test_one_loud_second_and_lost_alpha_are_seen():
    raw = small_simulation().clean
    scorer, louder = real.Scorer(raw, np.array([]), np.array([])), raw.copy()
    louder[:, 800:960] = 3 * raw.get_data()[:, 800:960]
    assert_allclose(list(scorer(louder).values()), [3, 0], atol=1e-9)
    assert_allclose(
        scorer(raw.copy().apply_function(lambda x: x / 2))["alpha lost"], 0.25
    )


@pytest.mark.parametrize("variant", ["bipolar", "100sps", "epochs", "unnamed"])
def test_the_events_carry_over_to_a_variant(variant):
    assert real.load(f"children/v3p/{variant}").scorer.locked["eog"].height > 10


def test_the_catalogue_covers_every_lab_and_holds_people_out():
    assert {case.lab for case in real.cases(quick=True)} == set(real.LABS)
    names = [
        case.name for case in real.cases(["infants"], ["*/usual"], development=True)
    ]
    assert names == ["infants/8/usual", "infants/68/usual", "infants/81/usual"]
    with pytest.raises(ValueError, match="no case"):
        real.load("infants/8/mag")


def test_a_case_that_a_release_gets_right_is_named(tmp_path, monkeypatch, capsys):
    if not _releases.checkout("867957b"):
        pytest.skip("This copy has no git history.")
    labels = SimpleNamespace(labels=[], scores={})
    idle = lambda task: SimpleNamespace(inst=task.inst, labels=labels, doubts={})  # noqa: E731
    monkeypatch.setattr(_run, "clean", idle)
    words = ["--case", "children/v3p/30s", "--peers", "867957b", "--jobs", "1"]
    _command.main(words)
    assert "| eog left | 1 | silent | 867957b 0." in capsys.readouterr().out
    monkeypatch.setattr(_run, "clean_with", None)  # its output is in the cache by now
    monkeypatch.setattr(_command, "clean", idle)
    _command.main([*words, "--plot", str(tmp_path / "case.png")])
    assert (tmp_path / "case.png").stat().st_size > 50_000


def test_a_known_loss_and_a_known_unsteadiness_are_measured():
    raw = small_simulation().clean.copy().set_eeg_reference()

    def scaled(inst, factor):
        return inst.copy().apply_function(lambda row: factor * row)

    task = responses_task(raw, 0, 1)
    fates = task.measure(*(scaled(each, 0.7) for each in (raw, *task.variations)))
    found = [(each["kept"], each["error"]) for each in fates["responses"]]
    assert_allclose(found, [(0.7, 0.3)] * 11)
    task = steadiness_task(raw)
    scores = task.measure(raw, *(scaled(each, 0.9) for each in task.variations))
    assert_allclose(list(scores.values()), -20, atol=0.01)
