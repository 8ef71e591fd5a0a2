"""Measure the cleaning on real recordings, and on trials with a known truth."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Sequence
from fnmatch import fnmatchcase
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import mne

import mne_icaplus

from . import _cache, _compare, real
from ._cases import MUSCLE, cases, real_cases, trial_task
from ._peers import PEERS
from ._plot import plot
from ._releases import RELEASES, checkout
from ._run import Others, Record, clean, run
from ._tables import crashes, show
from ._tables_outcomes import outcome_tables
from ._tables_responses import response_tables
from ._tables_trials import muscle_tables, trial_tables
from ._task import Case
from ._timing import classifier_time
from .real._plot import plot as plot_real
from .real._tables import real_tables

SECTIONS = (
    *("real", "responses", "steadiness", "unseen", "eegmmidb", "gaze", "ssvep", "p300"),
    *("trials", "muscle", "time"),
)
_ALWAYS = ("uncleaned", "oracle")
_FULL_TRIALS, _QUICK_TRIALS = 120, 18
_QUICK_PEOPLE = {
    "responses": ("S002", "S005", "mag"),
    "steadiness": ("S001", "S005"),
    "unseen": ("S001", "S005", "S018"),
    "eegmmidb": ("S001", "S005", "S018"),
    "gaze": ("S001",),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("proving_ground", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    add(
        "--quick",
        action="store_true",
        help=f"a quarter of the real cases, {_QUICK_TRIALS} trials, and fewer people",
    )
    add("--lab", nargs="+", default=[], help=f"only these: {', '.join(real.LABS)}")
    add(
        "--case",
        nargs="+",
        default=[],
        metavar="NAME",
        help="only these, such as infants/81/usual or '*/bipolar'; S001 in other sections",
    )
    add(
        "--mode",
        default="targeted",
        choices=("targeted", "linear", "whole"),
        help="of our cleaning",
    )
    add("--list", action="store_true", help="only name the real cases")
    add("--each", action="store_true", help="print a row for each real case")
    add(
        "--trials",
        type=int,
        metavar="N",
        help=f"seeds 0 to N-1; by default {_FULL_TRIALS}",
    )
    add(
        "--jobs",
        type=int,
        default=-1,
        metavar="N",
        help="processes; by default one a core",
    )
    add(
        "--development",
        action="store_true",
        help="skip the held-out people, for tuning",
    )
    peers = parser.add_mutually_exclusive_group().add_argument
    peers("--no-peers", action="store_true", help="only ours, uncleaned and the oracle")
    peers(
        "--peers", nargs="+", choices=[*RELEASES, *PEERS], help="only these beside ours"
    )
    add("--peers-only", action="store_true", help="only fill the cache of the peers")
    add(
        "--seed",
        type=int,
        metavar="S",
        help="show one trial, or one of the section muscle",
    )
    add("--plot", type=Path, metavar="FILE", help="draw the one --case or --seed")
    add("--save", type=Path, metavar="FILE", help="write every score, as JSON")
    add(
        "--against",
        type=Path,
        metavar="FILE",
        help="compare with a saved run, case by case",
    )
    return parser


def _checked(
    parser: argparse.ArgumentParser, words: Sequence[str] | None
) -> argparse.Namespace:
    """Refuse a bad option before the work, not after it."""
    options = parser.parse_intermixed_args(words)
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(
            f"there is no section {unknown.pop()}; choose from {', '.join(SECTIONS)}"
        )
    try:
        options.real = real.cases(
            options.lab,
            options.case,
            quick=options.quick,
            development=options.development,
        )
    except ValueError as error:
        parser.error(str(error))
    if options.lab or options.case:
        options.sections = options.sections or ["real"]
    if not _chosen(options, options.sections or SECTIONS) and options.sections != [
        "time"
    ]:
        parser.error("no case matches; --list names the real ones")
    if options.plot and options.seed is None and len(options.real) != 1:
        parser.error("--plot needs one --case, or a --seed")
    if (options.seed or 0) < 0 or (options.trials is not None and options.trials < 1):
        parser.error("--seed starts at 0, and --trials at 1")
    if not options.jobs:
        parser.error("--jobs starts at 1")
    for path in (options.save, options.plot):
        if path and not path.parent.is_dir():
            parser.error(f"there is no folder {path.parent}")
    try:
        options.saved = _compare.load(options.against) if options.against else None
    except (OSError, ValueError, KeyError) as error:
        parser.error(f"cannot compare with {options.against}: {error}")
    return options


def _peers(options: argparse.Namespace) -> list[str]:
    """List the peers to run, and name those that are not installed."""
    usual = (
        (*RELEASES, "ICLabel", "find_bads") if options.quick else (*RELEASES, *PEERS)
    )
    asked = () if options.no_peers else options.peers or usual
    found = []
    for name in dict.fromkeys((*_ALWAYS, *asked)):
        if name in RELEASES and not checkout(name):
            print(f"Release {name} is skipped: git does not have that commit here.")
            continue
        try:
            if name in PEERS and (package := PEERS[name][1]):
                print(f"{name}: with {package} {version(package)}")
            found.append(name)
        except PackageNotFoundError:
            print(f"{name} is skipped: {package} is not installed.")
    return found


def _chosen(options: argparse.Namespace, sections: Sequence[str]) -> list[Case]:
    usual = _QUICK_TRIALS if options.quick else _FULL_TRIALS
    few = _QUICK_PEOPLE if options.quick else {}
    return [
        case
        for case in (*real_cases(options.real), *cases(options.trials or usual))
        if case.section in sections
        and not (options.development and case.held_out)
        and any(fnmatchcase(case.name, each) for each in options.case or ["*"])
        and case.name in few.get(case.section, [case.name])
    ]


def _show_trial(options: argparse.Namespace) -> None:
    task = trial_task(
        options.seed, **(MUSCLE if options.sections == ["muscle"] else {})
    )
    print(f"{task.trial}\n{task.facts['conditions']}")
    task.mode = options.mode
    result = clean(task)
    scores = task.measure(result.inst)
    print(f"\n{result.labels}\n{result}\n\nError: {scores['error_db']:.1f} dB")
    rows = [
        [name, f"{peak:.0f}", f"{scores['left'].get(name, float('nan')):.3f}"]
        for name, peak in task.facts["peaks"].items()
    ]
    show("Added parts", ["part", "peak (µV)", "share left"], rows)
    if options.plot:
        plot(task.trial, result.inst, options.plot)


def _show_case(options: argparse.Namespace) -> None:
    loaded = options.real[0].load()
    task = loaded.task()
    task.mode = options.mode
    result, others = clean(task), Others(task)
    print(f"{task.inst}\n\n{result.labels}\n{result}\n\n{loaded.score(result.inst)}")
    outputs = {"ours": result.inst}
    for name in _peers(options):
        if name not in (*_ALWAYS, *real_cases(options.real)[0].without):
            theirs = others.output(name) or {}
            outputs |= {name: theirs["inst"]} if "inst" in theirs else {}
    plot_real(loaded, outputs, options.plot)


def _show_section(section: str, records: Sequence[Record], each_case: bool) -> None:
    if section == "real":
        real_tables(records, each_case)
    elif section == "responses":
        response_tables(records)
    elif section == "trials":
        trial_tables(records)
    elif section == "muscle":
        muscle_tables(records)
    else:
        outcome_tables(section, records)


def main(words: Sequence[str] | None = None) -> None:
    """Run the command."""
    options = _checked(_parser(), words)
    if options.list:
        print(
            "\n".join(
                each.name + " (held out)" * each.held_out for each in options.real
            )
        )
        return
    with warnings.catch_warnings(), mne.utils.use_log_level("error"):
        warnings.simplefilter("ignore")
        print(
            f"mne_icaplus {mne_icaplus.__version__} from {Path(mne_icaplus.__file__).parent}"
        )
        if options.seed is not None:
            _show_trial(options)
        elif options.plot:
            _show_case(options)
        else:
            _run_sections(options)


def _run_sections(options: argparse.Namespace) -> None:
    sections, peers = options.sections or SECTIONS, _peers(options)
    print(
        f"MNE {mne.__version__}; the peers' scores are kept in {_cache.folder()}",
        flush=True,
    )
    methods = peers if options.peers_only else ["ours", *peers]
    records = run(_chosen(options, sections), methods, options.jobs, options.mode)
    if options.save:
        _compare.save(records, options.save)
    if not options.peers_only:
        for section in sections:
            if own := [each for each in records if each["section"] == section]:
                _show_section(section, own, options.each or bool(options.case))
        if "time" in sections:
            classifier_time("ICLabel" in peers)
        if options.saved is not None:
            _compare.compare(records, options.saved)
    crashes(records)
