"""The ``mne-icaplus`` command."""

from __future__ import annotations

import argparse
import ast
import os
import shlex
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np

from ._version import __version__
from .datasets import simulate_eeg
from .files import EXPORTS, write_atomically
from .report import REPORT
from .review import serve_review
from .solvers import METHODS
from .study import (
    SUFFIX,
    Study,
    apply_study,
    clean_study,
    doubts_of,
    hand_over,
    labels_of,
    read_entries,
    read_record,
    summarize_study,
)

__all__ = ["main"]

_FAILED, _BAD_USAGE, _INTERRUPTED = 1, 2, 130


def _value(text: str) -> Any:
    """Read a number, a list, true, false or none; anything else is text."""
    words = {"true": True, "false": False, "none": None}
    if text.lower() in words:
        return words[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text.split(",") if "," in text else text


def _assignment(text: str) -> tuple[str, Any]:
    name, found, value = text.partition("=")
    if not found:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, not {text!r}")
    return name.strip(), _value(value.strip())


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mne-icaplus",
        description="Remove blinks, heartbeats and mains from EEG and MEG, "
        "and repair bad channels.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    clean, review, apply, summarize, handover, demo = (
        commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in (
            ("clean", "clean recordings, and write a report on each"),
            ("review", "look at a cleaned study in the browser, overrule and apply"),
            ("apply", "redo the removal from the edited tables"),
            (
                "summarize",
                "compare the groups of a cleaned study, and exclude recordings",
            ),
            ("handover", "write a cleaned BIDS study as input for mne-bids-pipeline"),
            ("demo", "clean a simulated recording; needs no network"),
        )
    )
    clean.add_argument(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help="files, patterns, folders or a BIDS root",
    )
    clean.add_argument(
        "-o", "--out", required=True, metavar="DIR", help="the output folder"
    )
    for command in (review, apply, summarize, handover):
        command.add_argument("out", metavar="DIR", help="the output folder of clean")
    add = summarize.add_argument
    add(
        "--groups",
        metavar="COLUMN",
        help="the column of the table that holds the groups",
    )
    add(
        "--table",
        metavar="FILE",
        help="of participants; default: participants.tsv in DIR",
    )
    add(
        "--exclude",
        nargs=2,
        action="append",
        default=[],
        metavar=("RULE", "REASON"),
        help='a recording\'s name, or a limit such as "usable_share < 0.8"; repeatable',
    )
    add(
        "--include",
        action="append",
        default=[],
        metavar="RULE",
        help="take a rule back",
    )
    handover.add_argument("bids_root", metavar="NEW_ROOT", help="the folder to write")
    review.add_argument(
        "--port", type=int, default=0, help="for an SSH tunnel; default: any free one"
    )
    review.add_argument(
        "--public-url",
        metavar="URL",
        help="the address at which a proxy offers the port, such as "
        "https://hub.example.org/user/me/proxy/{port}/",
    )
    review.add_argument("--no-browser", action="store_true", help="only print the link")
    demo.add_argument("-o", "--out", default="out", metavar="DIR", help="default: out")
    for command in (clean, demo):
        command.add_argument(
            "--overwrite", action="store_true", help="replace earlier outputs"
        )
    for command in (clean, apply):
        command.add_argument(
            "--n-jobs",
            type=int,
            default=1,
            metavar="N",
            help="recordings at once; -1: all cores",
        )
        command.add_argument(
            "--scheduler", metavar="ADDRESS", help="run on this Dask cluster"
        )
        command.add_argument(
            "--wait",
            type=float,
            metavar="SECONDS",
            help="how long to wait while the cluster has no worker; default: 60",
        )
    _add_cleaning_options(clean)
    return parser


def _add_cleaning_options(clean: argparse.ArgumentParser) -> None:
    add = clean.add_argument
    add(
        "--method", help=f"{', '.join(METHODS)}, or one of MNE's; default: {METHODS[0]}"
    )
    add(
        "--n-components",
        type=_value,
        metavar="N",
        help="a number or a share; default: the rank",
    )
    add(
        "--mode",
        help="targeted (the default); linear for one fixed matrix; whole to drop components",
    )
    add(
        "--close-calls",
        metavar="CHOICE",
        help="for an artifact that scores from 0.2 to 0.8: decide (the default) removes it "
        "from 0.5, keep leaves it in the data, and remove takes it out",
    )
    add(
        "--bursts",
        metavar="CHOICE",
        help="for large, rare events such as movements: keep (the default) leaves them, mark "
        "annotates them as bad, and correct subtracts them. Seizures count too",
    )
    add(
        "--repair",
        action="store_true",
        help="interpolate bad channels, and mark bad stretches",
    )
    add(
        "--join-runs",
        action="store_true",
        help="one fit and one set of labels for a person's runs: in BIDS, those of a "
        "session; elsewhere, files of one folder whose names differ in no number but one "
        "like run-2 or R02",
    )
    add(
        "--line-freq",
        type=_names,
        action="extend",
        metavar="HZ",
        help="frequencies, such as 50 or 16.7,50; auto (the default) or none",
    )
    add(
        "--portable",
        action="store_true",
        help="make the fit repeat on other processors",
    )
    add("--decim", type=int, metavar="N", help="fit on every Nth sample")
    add(
        "--random-state",
        type=int,
        metavar="SEED",
        help="for methods that draw random numbers",
    )
    add("--montage", metavar="NAME", help="one of MNE's montages, or a file")
    for flag, dest, what in (
        ("--fit-param", "fit_params", "a parameter of the method"),
        (
            "--threshold",
            "thresholds",
            "a threshold of the classifier, the faults or the bursts",
        ),
    ):
        add(
            flag,
            dest=dest,
            type=_assignment,
            action="append",
            metavar="NAME=VALUE",
            help=f"{what}; repeatable",
        )
    for flag, what in (
        (
            "--classes",
            "what to remove, of eog, ecg, line_noise (the default three), muscle, ch_noise",
        ),
        (
            "--picks",
            "the types or names of the channels to clean; the rest pass through",
        ),
        ("--eog", "channels that are EOG"),
        ("--ecg", "channels that are ECG"),
        ("--misc", "other channels that are not EEG"),
        ("--bads", "channels that are bad"),
        ("--export", f"formats to write beside FIF, of {', '.join(EXPORTS)}"),
    ):
        add(flag, type=_names, nargs="+", action="extend", metavar="NAME", help=what)


def _clean(out: str, portable: bool, **options: Any) -> Study:
    for name in ("fit_params", "thresholds"):
        options[name] = dict(options[name] or [])
    if portable:
        options["fit_params"]["portable"] = True
    lines = [_value(each) for each in options["line_freq"] or ["auto"]]
    options["line_freq"] = lines[0] if len(lines) == 1 else lines
    for name in ("classes", "picks", "eog", "ecg", "misc", "bads", "export"):
        options[name] = options[name] and [
            each for group in options[name] for each in group
        ]
    return clean_study(options.pop("inputs"), out, **options)


def _demo(out: str, overwrite: bool) -> Study:
    path = Path(out, "input", "simulated.fif")
    if not path.exists():
        with TemporaryDirectory() as scratch, mne.utils.use_log_level("error"):
            raw = simulate_eeg().raw
            hiss = np.random.default_rng(0).normal(0, 1e-4, raw.n_times)
            raw.apply_function(lambda signal: signal + hiss, picks=["P3"])
            raw.save(Path(scratch, "raw.fif"))
            write_atomically(path, Path(scratch, "raw.fif"))
    print(
        "Simulated a minute of EEG with blinks, a heartbeat, 60 Hz mains and a noisy "
        f"electrode, P3: {path}"
    )
    return clean_study(path, out, overwrite=overwrite, repair=True)


def _print(study: Study) -> None:
    for outcome in study.outcomes:
        if outcome.status == "failed":
            print(
                f"FAILED {outcome.input or outcome.name}: {outcome.message}",
                file=sys.stderr,
            )
            continue
        record = read_record(study.index.parent / (outcome.name + SUFFIX))
        if len(study.outcomes) == 1 and outcome.status != "applied":
            print(labels_of(record))
        print(f"{outcome.name}: {outcome.message}")
        for note in record["notes"] if outcome.status == "cleaned" else ():
            print(f"  {note}")
        for topic, sentence in doubts_of(record).items():
            print(f"  Doubt ({topic}): {sentence}")
    for outcome in study.skipped:
        print(f"SKIPPED {outcome.input}: {outcome.message}")
    is_single = len(study.outcomes) == 1 and not study.failed
    page = (
        study.index.parent / (study.outcomes[0].name + REPORT)
        if is_single
        else study.index
    )
    print(f"{study}. Open {page}")
    print(f"To look and overrule: mne-icaplus review {_quoted(study.index.parent)}")


def _quoted(path: Path) -> str:
    if os.name == "nt":
        return subprocess.list2cmdline([path])
    return shlex.quote(str(path))


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command.

    Parameters
    ----------
    argv : list of str | None
        The arguments; by default those of the process.

    Returns
    -------
    status : int
        0 if all went well, 1 if a recording failed, 2 if the command could not
        start, and 130 if it was interrupted.
    """
    options = vars(_parser().parse_args(argv))
    command, out = options.pop("command"), options.pop("out")
    commands: dict[str, Any] = {"clean": _clean, "apply": apply_study, "demo": _demo}
    try:
        if command == "review":
            serve_review(
                out,
                options["port"],
                open_browser=not options["no_browser"],
                public_url=options["public_url"],
            )
            return 0
        if command == "summarize":
            options["exclude"] = dict(options["exclude"])
            index = summarize_study(out, **options)
            entries = read_entries(index.parent)
            for each in (each for each in entries if each.exclusion):
                print(f"{each.name} is excluded: {'; '.join(each.exclusion.values())}")
            if any(each.member for each in entries):
                for each in (each for each in entries if not each.member):
                    print(f"{each.name} is in no group.")
            print(f"Open {index}")
            return 0
        if command == "handover":
            written = hand_over(out, options["bids_root"])
            root = str(Path(options["bids_root"]).expanduser().resolve())
            print(
                f"{len(written)} handed over. In the pipeline, set bids_root = {root!r}"
            )
            return 0
        study = commands[command](out, **options)
    except (ValueError, TypeError, OSError, ImportError) as error:
        print(f"mne-icaplus: {' '.join(str(error).split())}", file=sys.stderr)
        return _BAD_USAGE
    except KeyboardInterrupt:
        print("Interrupted. The same command will do what is missing.", file=sys.stderr)
        return _INTERRUPTED
    _print(study)
    return _FAILED if study.failed else 0
