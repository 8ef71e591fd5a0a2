"""The recordings of each section, and what is measured on each."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import mne
import numpy as np

from mne_icaplus import datasets

from . import outcomes, real
from ._peers import PEERS
from ._people import EVERYONE, HELD_OUT, is_held_out
from ._releases import RELEASES
from ._responses import responses_task
from ._steadiness import steadiness_task
from ._task import Case, Scores, Task
from ._trial import Recording, draw
from ._unseen import unseen_task
from .measures import Scorer

#: What the muscle section pins.
MUSCLE: dict[str, Any] = {
    "n_channels": 19,
    "background": "eegmat",
    "layout": "positions",
    "reference": "average",
    "sfreq": 250,
    "seconds": 90,
    "highpass": 1.0,
    "epoch_seconds": 0,
    "artifacts": ("muscle",),
    "brain": ("gamma",),
    "muscle_pattern": "bursts",
    "muscle_sources": 8,
    "muscle_uv": 40,
    "ask_muscle": True,
    "ask_ch_noise": False,
}
_LEAST_GAZE_UV = 30
_OLDER = RELEASES[1:]  # these run on the catalogue of real recordings only
_NO_PEERS = (*_OLDER, *(name for name in PEERS if name != "uncleaned"))


def trial_task(seed: int, **pinned: Any) -> Task:
    """Draw a trial, and set it as a task."""
    trial = draw(seed, **pinned)
    scorer, conditions = Scorer(trial), trial.conditions
    facts = {"conditions": conditions, "peaks": scorer.peaks(), "asked": trial.asked}
    hertz = conditions["mains_hz"] if "mains" in trial.factors else None
    return Task(
        trial.inst,
        scorer,
        trial.true_names,
        trial.electrodes,
        hertz,
        trial.asked,
        trial,
        facts,
    )


def _real_task(
    raw: mne.io.BaseRaw, measure: Callable[[Recording], Scores], **more: Any
) -> Task:
    names = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, eeg=True)]
    montage = raw.get_montage()
    return Task(
        raw,
        measure,
        names,
        montage.get_positions()["ch_pos"] if montage else {},
        measured_by=("outcomes.py", "_cases.py"),
        **more,
    )


def _prepared(raw: mne.io.BaseRaw, highpass: float = 1) -> mne.io.BaseRaw:
    return raw.filter(highpass, None, picks="all").set_eeg_reference()


def _mains_scores(
    raw: mne.io.BaseRaw, after: Recording, hertz: float, least_db: float
) -> Scores:
    return {
        "mains left": outcomes.mains_left(raw, after, hertz, least_db),
        "line (dB)": float(outcomes.line_decibels(after, hertz).max()),
        "hole (dB)": outcomes.hole_db(raw, after, hertz),
    }


def _eegmmidb(person: int) -> Task:
    raw = _prepared(datasets.load_eegmmidb(person))

    def measure(after: Recording) -> Scores:
        return {
            "blink left": outcomes.blink_left(raw, after),
            **_mains_scores(raw, after, 60, 10),
            "alpha lost": outcomes.alpha_lost(raw, after),
        }

    # The heart is kept: it has power at 8-12 Hz, which would count as alpha lost.
    return _real_task(raw, measure, mains_hz=60, classes=("eog", "line_noise"))


def _gaze(person: int) -> Task | None:
    runs = (3, 4, 7, 8, 11, 12) if person == 1 else 3
    raw = _prepared(datasets.load_eegmmidb(person, runs), 0.1)
    before = outcomes.gaze_microvolts(raw)

    def measure(after: Recording) -> Scores:
        left = outcomes.gaze_microvolts(after)
        return {"gaze left": abs(left / before), "gaze (µV)": abs(left)}

    return _real_task(raw, measure) if abs(before) >= _LEAST_GAZE_UV else None


def _ssvep(person: int) -> Task:
    raw = datasets.load_ssvep(person).filter(1, None)

    def measure(after: Recording) -> Scores:
        kept = outcomes.flicker_kept(raw, after)
        return {**_mains_scores(raw, after, 50, 0), "flicker kept": kept}

    return _real_task(raw, measure, mains_hz=50)


def _ssvep_with_more(person: int) -> Task:
    """Add a simulated response at 17 Hz, whose fate can be followed exactly."""
    raw = datasets.load_ssvep(person).filter(1, None)
    data = raw.get_data()
    course = np.sin(2 * np.pi * 17 * raw.times) * (raw.times % 10 < 5)
    added = np.outer(
        0.5 * np.median(data.std(axis=1)) * np.linspace(1, 0.4, len(data)), course
    )
    raw.apply_function(lambda held: held + added, channel_wise=False)
    return _real_task(
        raw,
        lambda after: {
            "added 17 Hz kept": outcomes.share_kept(added, after.get_data() - data)
        },
    )


def _p300(person: int) -> Task:
    raw = datasets.load_p300(person)
    return _real_task(raw, lambda after: {"P300 kept": outcomes.p300_kept(raw, after)})


def _responses(person: int) -> Task:
    return responses_task(_prepared(datasets.load_eegmmidb(person), 0.1), person, 1)


def _meg_responses(variant: str) -> Task:
    raw = real.load(f"meg/sample/{variant}").inst
    return responses_task(raw, len(raw.ch_names), 3)


def _steadiness(person: int) -> Task:
    return steadiness_task(_prepared(datasets.load_eegmmidb(person)))


def _unseen(person: int) -> Task:
    return unseen_task(real.load(f"eegmmidb/S{person:03}/usual"))


def _of_people(
    section: str,
    dataset: str,
    build: Callable[[int], Task | None],
    label: str,
    without: tuple[str, ...] = _OLDER,
) -> Iterator[Case]:
    for who in EVERYONE[dataset]:
        yield Case(
            section,
            label.format(who),
            who in HELD_OUT[dataset],
            partial(build, who),
            without,
        )


def real_cases(chosen: Iterable[real.RealCase]) -> list[Case]:
    """List some cases of the real recordings' catalogue for a run."""
    return [
        Case("real", each.name, each.held_out, each.task, ("oracle", "ASR", "ZapLine"))
        for each in chosen
    ]


def cases(n_trials: int) -> list[Case]:
    """List the other sections' cases. That of muscle has one for every 12 trials."""
    return [
        *(
            Case("trials", str(n), is_held_out(n), partial(trial_task, n), _OLDER)
            for n in range(n_trials)
        ),
        *(
            Case(
                "muscle",
                str(n),
                is_held_out(n),
                partial(trial_task, n, **MUSCLE),
                _OLDER,
            )
            for n in range(max(3, n_trials // 12))
        ),
        *_of_people("responses", "eegmmidb", _responses, "S{:03}", _NO_PEERS),
        *(
            Case("responses", name, False, partial(_meg_responses, name), _NO_PEERS)
            for name in ("mag", "grad")
        ),
        *_of_people("steadiness", "eegmmidb", _steadiness, "S{:03}", _NO_PEERS),
        *_of_people("unseen", "eegmmidb", _unseen, "S{:03}", (*_NO_PEERS, *RELEASES)),
        *_of_people("eegmmidb", "eegmmidb", _eegmmidb, "S{:03}"),
        *_of_people("gaze", "eegmmidb", _gaze, "S{:03}"),
        *_of_people("ssvep", "ssvep", _ssvep, "subject {}"),
        *_of_people("ssvep", "ssvep", _ssvep_with_more, "subject {}, 17 Hz added"),
        *_of_people("p300", "p300", _p300, "subject {}"),
    ]
