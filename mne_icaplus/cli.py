"""The ``mne-icaplus`` command."""

from __future__ import annotations

import argparse
import ast
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Sequence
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
    RECORD_SUFFIX,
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
_AddArgument = Callable[..., Any]


def _parse_value(text: str) -> Any:
    """Read a number, a list, true, false or none; anything else is text."""
    words = {"true": True, "false": False, "none": None}
    if text.lower() in words:
        return words[text.lower()]
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text.split(",") if "," in text else text


def _parse_assignment(text: str) -> tuple[str, Any]:
    name, found, value = text.partition("=")
    if not found:
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, not {text!r}")
    return name.strip(), _parse_value(value.strip())


def _split_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mne-icaplus",
        description="Remove blinks, eye movements, the heartbeat and line noise (50 or "
        "60 Hz) from EEG and MEG with ICA, and interpolate bad channels.",
        epilog="To try it, run: mne-icaplus demo -o out. For a command's options, run: "
        "mne-icaplus COMMAND --help.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    clean, review, apply, summarize, handover, demo = (
        commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        for name, text in (
            ("clean", "clean recordings, and write a report on each"),
            ("review", "check the results in the browser, and change the decisions"),
            ("apply", "clean again after you have edited the tables of decisions"),
            ("summarize", "compare data quality between groups; exclude recordings"),
            ("handover", "write a cleaned BIDS study as input for mne-bids-pipeline"),
            ("demo", "clean a simulated recording; needs no data or network"),
        )
    )
    clean.add_argument(
        "inputs",
        nargs="+",
        metavar="INPUT",
        help='files, folders, patterns such as "sub-*.edf", or a BIDS dataset',
    )
    clean.add_argument(
        "-o", "--out", required=True, metavar="DIR", help="the output folder"
    )
    demo.add_argument(
        "-o",
        "--out",
        default="out",
        metavar="DIR",
        help="the output folder; default: out",
    )
    for command in (review, apply, summarize, handover):
        command.add_argument("out", metavar="DIR", help="the output folder of clean")
    handover.add_argument(
        "bids_root", metavar="NEW_ROOT", help="the folder for the new BIDS dataset"
    )
    for command in (clean, demo):
        command.add_argument(
            "--overwrite", action="store_true", help="replace earlier outputs"
        )
    _add_name_list(
        clean.add_argument,
        "--export",
        f"formats to write as well as FIF: {', '.join(EXPORTS)}",
    )
    _add_removal_options(clean.add_argument_group("what is removed").add_argument)
    _add_channel_options(clean.add_argument_group("channels").add_argument)
    _add_ica_options(clean.add_argument_group("the ICA").add_argument)
    for command in (clean, apply):
        _add_parallel_options(command.add_argument_group("parallel jobs").add_argument)
    _add_review_options(review.add_argument)
    _add_summary_options(summarize.add_argument)
    return parser


def _add_name_list(add: _AddArgument, flag: str, text: str) -> None:
    """Add a flag that takes names separated by commas or spaces."""
    add(flag, type=_split_names, nargs="+", action="extend", metavar="NAME", help=text)


def _add_assignment(add: _AddArgument, flag: str, dest: str, text: str) -> None:
    """Add a flag that takes NAME=VALUE and can be repeated."""
    add(
        flag,
        dest=dest,
        type=_parse_assignment,
        action="append",
        metavar="NAME=VALUE",
        help=f"{text}; can be repeated",
    )


def _add_removal_options(add: _AddArgument) -> None:
    _add_name_list(
        add,
        "--classes",
        "the artifacts to remove: eog (eyes), ecg (heart), line_noise, muscle, "
        "ch_noise (channel noise); default: the first three",
    )
    add(
        "--repair",
        action="store_true",
        help="interpolate bad channels, and annotate bad segments as bad; without this "
        "they are reported, but stay in the data",
    )
    add(
        "--mode",
        help="targeted (the default) subtracts only the artifact in a component; linear "
        "uses one fixed matrix, as source modelling needs; whole removes whole "
        "components, as MNE does",
    )
    add(
        "--close-calls",
        metavar="CHOICE",
        help="for a close call, an artifact that scores 0.2 to 0.8: decide (the "
        "default) removes it if it scores 0.5 or more; keep never removes it; remove "
        "always does",
    )
    add(
        "--bursts",
        metavar="CHOICE",
        help="for large, rare events such as movements: keep (the default) leaves them; "
        "mark annotates them as bad; correct subtracts them. A seizure can be mistaken "
        "for a burst",
    )
    add(
        "--line-freq",
        type=_split_names,
        action="extend",
        metavar="HZ",
        help="the frequency of the line noise, such as 50 or 16.7,50; auto (the default) "
        "detects it; none leaves it in the data",
    )
    _add_assignment(
        add,
        "--threshold",
        "thresholds",
        "change a threshold for detecting artifacts, bad channels, bad segments or bursts",
    )


def _add_channel_options(add: _AddArgument) -> None:
    for flag, text in (
        (
            "--picks",
            "the types or names of the channels to clean; others are unchanged",
        ),
        ("--eog", "the EOG (eye) channels, if the file does not say"),
        ("--ecg", "the ECG (heart) channels, if the file does not say"),
        ("--misc", "other channels that are not EEG"),
        ("--bads", "channels that you know to be bad"),
    ):
        _add_name_list(add, flag, text)
    add(
        "--montage",
        metavar="NAME",
        help="the electrode positions: one of MNE's montages, such as biosemi64, or a "
        "file; not needed for standard 10-20 names",
    )


def _add_ica_options(add: _AddArgument) -> None:
    add(
        "--method",
        help=f"the ICA algorithm: {', '.join(METHODS)}, or one of MNE's; default: "
        f"{METHODS[0]}",
    )
    add(
        "--n-components",
        type=_parse_value,
        metavar="N",
        help="the number of components, or the fraction of the variance that they "
        "explain, such as 0.99; default: the rank of the data",
    )
    add(
        "--join-runs",
        action="store_true",
        help="fit one ICA to all the runs of a person: in BIDS, those of a session; "
        "otherwise the files of a folder whose names differ in no number except a run's, "
        "such as run-2 or R02",
    )
    _add_assignment(add, "--fit-param", "fit_params", "set a parameter of the method")
    add("--decim", type=int, metavar="N", help="fit the ICA to every Nth sample")
    add(
        "--random-state",
        type=int,
        metavar="SEED",
        help="the seed, for methods that use random numbers",
    )
    add(
        "--portable",
        action="store_true",
        help="make the fit reproducible on other processors",
    )


def _add_parallel_options(add: _AddArgument) -> None:
    add(
        "--n-jobs",
        type=int,
        default=1,
        metavar="N",
        help="how many recordings to clean at once; -1 uses all cores; default: 1",
    )
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    add(
        "--wait",
        type=float,
        metavar="SECONDS",
        help="how long to wait while the cluster has no worker; default: 60",
    )


def _add_review_options(add: _AddArgument) -> None:
    add(
        "--port",
        type=int,
        default=0,
        help="the port to listen on, as for an SSH tunnel; default: any free one",
    )
    add(
        "--public-url",
        metavar="URL",
        help="the address at which a proxy serves that port, such as "
        "https://hub.example.org/user/me/proxy/{port}/",
    )
    add("--no-browser", action="store_true", help="only print the link")


def _add_summary_options(add: _AddArgument) -> None:
    add(
        "--table",
        metavar="FILE",
        help="the table of participants; default: participants.tsv in DIR",
    )
    add("--groups", metavar="COLUMN", help="that table's column of group names")
    add(
        "--exclude",
        nargs=2,
        action="append",
        default=[],
        metavar=("RULE", "REASON"),
        help="exclude a recording by its name, or all that meet a rule such as "
        '"usable_share < 0.8"; can be repeated',
    )
    add(
        "--include",
        action="append",
        default=[],
        metavar="RULE",
        help="undo an earlier --exclude with this rule",
    )


def _clean(out: str, portable: bool, **options: Any) -> Study:
    for name in ("fit_params", "thresholds"):
        options[name] = dict(options[name] or [])
    if portable:
        options["fit_params"]["portable"] = True
    lines = [_parse_value(each) for each in options["line_freq"] or ["auto"]]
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
            noise = np.random.default_rng(0).normal(0, 1e-4, raw.n_times)
            raw.apply_function(lambda signal: signal + noise, picks=["P3"])
            raw.save(Path(scratch, "raw.fif"))
            write_atomically(path, Path(scratch, "raw.fif"))
    print(
        "Simulated a minute of EEG with blinks, a heartbeat, 60 Hz line noise and a "
        f"noisy channel, P3: {path}"
    )
    return clean_study(path, out, overwrite=overwrite, repair=True)


def _review(out: str, port: int, no_browser: bool, public_url: str | None) -> None:
    serve_review(out, port, open_browser=not no_browser, public_url=public_url)


def _summarize(out: str, exclude: list[tuple[str, str]], **options: Any) -> None:
    index = summarize_study(out, exclude=dict(exclude), **options)
    entries = read_entries(index.parent)
    for entry in entries:
        if entry.exclusion:
            print(f"{entry.name} is excluded: {'; '.join(entry.exclusion.values())}")
    if any(entry.member for entry in entries):
        for entry in entries:
            if not entry.member:
                print(f"{entry.name} is in no group.")
    print(f"Open {index}")


def _handover(out: str, bids_root: str) -> None:
    written = hand_over(out, bids_root)
    root = str(Path(bids_root).expanduser().resolve())
    print(
        f"Recordings written: {len(written)}. In the configuration of "
        f"mne-bids-pipeline, set bids_root = {root!r}"
    )


# A command that cleans returns its Study, which `main` prints.
_COMMANDS: dict[str, Callable[..., Study | None]] = {
    "clean": _clean,
    "review": _review,
    "apply": apply_study,
    "summarize": _summarize,
    "handover": _handover,
    "demo": _demo,
}


def _print_study(study: Study) -> None:
    for outcome in study.outcomes:
        if outcome.status == "failed":
            print(
                f"FAILED {outcome.input or outcome.name}: {outcome.message}",
                file=sys.stderr,
            )
            continue
        record = read_record(study.index.parent / (outcome.name + RECORD_SUFFIX))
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
    folder = _quoted(study.index.parent)
    print(f"To check or change the decisions, run: mne-icaplus review {folder}")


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
    try:
        study = _COMMANDS[command](out, **options)
    except (ValueError, TypeError, OSError, ImportError) as error:
        print(f"mne-icaplus: {' '.join(str(error).split())}", file=sys.stderr)
        return _BAD_USAGE
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to continue.", file=sys.stderr)
        return _INTERRUPTED
    if study is None:
        return 0
    _print_study(study)
    return _FAILED if study.failed else 0
