"""Measure the cleaning on real recordings, added responses and simulated trials."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import mne
import numpy as np
from _common import table
from joblib import Parallel, delayed

from mne_icaplus import clean, datasets

from . import real
from ._conditions import ARTIFACTS, BRAIN, EVERYONE, HELD_OUT, MUSCLE
from ._peers import run_peers
from ._responses import NAMED, responses_kept
from ._trial import draw
from .measures import Scorer, silent_misses

Record = dict[str, Any]

#: A quarter of the real cases: every lab, the largest heartbeats and the known traps.
COMPARED = """
faces/s01/32ch faces/s01/8ch meg/sample/meg meg/sample/mag meg/sample/projected
meg/sample/eeg infants/*/usual children/v*p/usual children/v305/* field/*/usual
movement/sample/usual movement/sample/8ch eegmmidb/S00[1345]/* eegmmidb/S018/usual
eegmat/1[13]/usual eeglab/sample/usual clinical/sample/usual consumer/sample/given
icu/*/usual ssvep/[256]/usual p300/1/usual search/*/usual search_ica/1.3/trials
dual_task/S1/given bci/P300/given moving/sample/given oddball/25/as-recorded
invaders/sample/usual standing/sample/usual neonates/sample/usual
""".split()
_QUICK_CASES = ("children/v3p/30s", "movement/sample/usual", "icu/SZ1/usual")
_QUICK_SECONDS = 30
_SIDES = {"development": False, "held out": True}


def _quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    with warnings.catch_warnings(), mne.utils.use_log_level("error"):
        warnings.simplefilter("ignore")
        return function(*arguments)


def _run(
    function: Callable[..., Any], cases: Iterable[Any], options: argparse.Namespace
) -> list[Any]:
    """Return ``function(case, options)`` for each case, computed in parallel."""
    calls = (delayed(_quietly)(function, case, options) for case in cases)
    return Parallel(options.jobs)(calls)


def _median(values: Sequence[float], worst: Callable[..., float] = max) -> str:
    """Write the median, and the worst value in brackets."""
    return f"{np.median(values):.3f} ({worst(values):.3f})" if values else ""


def _count(outcomes: Sequence[bool]) -> str:
    return f"{sum(outcomes)} of {len(outcomes)}"


def _score_real(case: real.RealCase, options: argparse.Namespace) -> Record:
    loaded = case.load()
    inst = loaded.inst
    outputs = {"clean": clean(inst, mode=options.mode).inst}
    if options.peers:
        picks = mne.pick_types(inst.info, meg=True, eeg=True, exclude=())
        names = [inst.ch_names[pick] for pick in picks]
        outputs |= run_peers(inst, names, loaded.electrodes)
    scores = {method: loaded.score(output) for method, output in outputs.items()}
    return {"name": case.name, "limits": loaded.limits, "scores": scores}


def _real(options: argparse.Namespace) -> None:
    records = _run(_score_real, options.cases, options)
    rows = [
        [each["name"], method, measure, scores[measure], limit]
        for each in records
        for method, scores in each["scores"].items()
        for measure, limit in each["limits"].items()
        if measure in scores
    ]

    def cell(method: str, measure: str) -> str:
        pairs = [row[3:] for row in rows if row[1:3] == [method, measure]]
        within = _count([value <= limit for value, limit in pairs])
        return f"{within}; {_median([value for value, _ in pairs])}" if pairs else ""

    methods = dict.fromkeys(row[1] for row in rows)
    table(
        "Real cases within the limit; median (worst)",
        ["method", *real.MEASURES],
        ([name, *(cell(name, each) for each in real.MEASURES)] for name in methods),
    )
    table(
        "Over the limit",
        ["case", "method", "measure", "value", "limit"],
        (row for row in rows if row[1] == "clean" and row[3] > row[4]),
    )


def _score_responses(case: int | str, options: argparse.Namespace) -> list[Record]:
    """Add responses to an eegmmidb person's EEG, or to one type of MEG sensor."""
    if isinstance(case, str):
        raw = real.load(f"meg/sample/{case}").inst
        sensors, seed, n_groups = "MEG", len(raw.ch_names), 3
    else:
        raw = datasets.load_eegmmidb(case).filter(0.1, None).set_eeg_reference()
        raw = raw.crop(0, _QUICK_SECONDS) if options.quick else raw
        sensors, seed, n_groups = "EEG", case, 1
    found = responses_kept(
        raw, lambda inst: clean(inst, mode=options.mode).inst, seed, n_groups
    )
    facts = {"sensors": sensors, "held_out": case in HELD_OUT["eegmmidb"]}
    return [each | facts for each in found]


def _responses(options: argparse.Namespace) -> None:
    cases = [2] if options.quick else [*EVERYONE["eegmmidb"], "mag", "grad"]
    records = [x for found in _run(_score_responses, cases, options) for x in found]

    def cell(measure: str, **facts: Any) -> str:
        values = [x[measure] for x in records if facts.items() <= x.items()]
        return _median(values, min if measure == "kept" else max)

    columns = [(measure, side) for side in _SIDES for measure in ("kept", "error")]
    table(
        "Responses of 5 µV: median (worst)",
        ["source", *map(", ".join, columns)],
        (
            [name, *(cell(x, place=name, held_out=_SIDES[y]) for x, y in columns)]
            for name in NAMED
        ),
    )
    regions = ("front", "middle", "back")
    table(
        "Responses at random places, share kept: median (worst)",
        ["sensors", *regions],
        (
            [name, *(cell("kept", sensors=name, place=each) for each in regions)]
            for name in ("EEG", "MEG")
        ),
    )


def _score_trial(case: tuple[int, Record], options: argparse.Namespace) -> Record:
    seed, pinned = case
    small = {"n_channels": 19, "seconds": _QUICK_SECONDS} if options.quick else {}
    trial = draw(seed, **pinned | small)
    result = clean(trial.inst, classes=trial.asked, mode=options.mode)
    outputs = {"uncleaned": trial.inst, "clean": result.inst}
    if options.peers:
        outputs |= run_peers(
            trial.inst, trial.true_names, trial.electrodes, trial.asked
        )
    scorer = Scorer(trial)
    scores = {method: scorer(output) for method, output in outputs.items()}
    left, classes = scores["clean"]["left"], trial.part_classes
    return {
        "held_out": trial.held_out,
        "has_artifact": bool(set(classes.values()) & set(trial.asked)),
        "scores": scores,
        "left": {
            name: left[name]
            for name, kind in classes.items()
            if name in left and kind in (*trial.asked, "brain")
        },
        "silent": silent_misses(trial, scorer.peaks(), left, result.doubts),
    }


def _summary(records: Sequence[Record]) -> dict[str, str]:
    """Return the figures of some trials, by title."""
    errors: dict[str, list[float]] = {}
    for each in (each for each in records if each["has_artifact"]):
        for method, scores in each["scores"].items():
            errors.setdefault(method, []).append(scores["error_db"])
    cells = {
        f"mean error (dB), {method}": f"{np.mean(values):.1f} in {len(values)} trials"
        for method, values in errors.items()
    }
    cells["error of the alpha coherence"] = _median(
        [each["scores"]["clean"]["coherence_error"] for each in records]
    )
    cells["over 0.3 of an artifact left, with no doubt"] = _count(
        [bool(each["silent"]) for each in records]
    )

    def shares(record: Record, *names: str) -> list[float]:
        return [x for name, x in record["left"].items() if name.startswith(names)]

    kept = [shares(each, "spikes", "k_complexes", "delta") for each in records]
    cells["under 0.9 of spikes, K-complexes or delta kept"] = _count(
        [min(each) < 0.9 for each in kept if each]
    )
    for name in ARTIFACTS:
        left = [abs(x) for each in records for x in shares(each, name)]
        cells[f"left of {name}"] = _median(left)
    for name in BRAIN:
        left = [x for each in records for x in shares(each, name)]
        cells[f"kept of {name}"] = _median(left, min)
    return cells


def _trial_table(
    title: str, count: int, pinned: Record, options: argparse.Namespace
) -> None:
    records = _run(_score_trial, ((seed, pinned) for seed in range(count)), options)
    sides = [
        _summary([each for each in records if each["held_out"] == held_out])
        for held_out in _SIDES.values()
    ]
    names = dict.fromkeys(name for side in sides for name in side)
    rows = ([name, *(side.get(name, "") for side in sides)] for name in names)
    table(f"{title}: median (worst)", ["", *_SIDES], (x for x in rows if any(x[1:])))


def _trials(options: argparse.Namespace) -> None:
    _trial_table("Simulated trials", options.trials, {}, options)


def _muscle(options: argparse.Namespace) -> None:
    _trial_table("Simulated muscle", max(3, options.trials // 12), MUSCLE, options)


SECTIONS = {
    "real": _real,
    "responses": _responses,
    "trials": _trials,
    "muscle": _muscle,
}


def _parse(words: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("proving_ground", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    add("--quick", action="store_true", help="only a few small cases of each section")
    add("--peers", action="store_true", help="also run ICLabel and MNE's find_bads_*")
    add("--case", nargs="+", help="only these real cases, such as 'infants/*/usual'")
    add("--trials", type=int, metavar="N", help="seeds 0 to N-1; by default 120")
    add("--mode", default="targeted", choices=("targeted", "linear", "whole"))
    add("--jobs", type=int, default=-1, help="processes; by default one per core")
    options = parser.parse_intermixed_args(words)
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
    options.sections = options.sections or (["real"] if options.case else [*SECTIONS])
    options.cases = real.cases(
        names=options.case or (_QUICK_CASES if options.quick else COMPARED)
    )
    if not options.cases:
        parser.error("no case matches; benchmarks/ratchet.tsv names them")
    if options.trials is None:
        options.trials = 6 if options.quick else 120
    if options.trials < 1 or not options.jobs:
        parser.error("--trials and --jobs start at 1")
    return options


def main(words: Sequence[str] | None = None) -> None:
    """Run the command."""
    options = _parse(words)
    for name in options.sections:
        SECTIONS[name](options)
