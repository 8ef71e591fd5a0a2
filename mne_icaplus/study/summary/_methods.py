"""A paragraph for a paper's methods, written from the study's records."""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath

import numpy as np

from ...artifacts import OTHER, TABLE, check_thresholds
from ...cleaning import MEASURES
from ...report import counted, listed
from .._record import Record, chosen_of
from ..decisions import applied_of, automatic_of
from ._citations import ALGORITHMS, REFERENCES
from ._entries import COUNTED, Entry, without_components

_CLASSES = {
    "eog": "eye activity",
    "ecg": "heartbeat",
    "line_noise": "mains interference",
    "muscle": "muscle activity",
    "ch_noise": "channel noise",
    "other": "other artifacts",
}
_TOLD_IN_WORDS = (
    "method",
    "mode",
    "classes",
    "export",
    "repair",
    "join_runs",
    "close_calls",
    "bursts",
)
_CRITERION = {
    False: "The components were classified automatically, by thresholds on their features.",
    True: "The components were classified automatically, by logistic regressions on features "
    "of their time courses, spectra and topographies, such as the kurtosis.",
}
_INTERPOLATIONS = {
    "spline": "spherical splines (Perrin et al., 1989)",
    "field": "field mapping (MNE-Python's minimum-norm method)",
    "regression": "regression on the other channels",
}
_CLOSE_CALLS = {
    "decide": "A candidate counted as an artifact from a probability of 0.5.",
    "keep": "A candidate counted as an artifact from a probability of 0.8, so close "
    "calls were kept.",
    "remove": "A candidate counted as an artifact from a probability of 0.2, so close "
    "calls were removed.",
}
_REMOVALS = {
    "targeted": "An estimate of the {} was then subtracted from the original data "
    "(targeted removal), instead of dropping whole components.",
    "linear": "One fixed spatial filter then removed the {} from the original data "
    "(linear removal).",
    "whole": "The components of {} were dropped whole.",
}


def methods_text(entries: Iterable[Entry]) -> str:
    """Return a paragraph for each set of settings in the study, and the references.

    It tells what the cleaned files were made by, not what the options or tables ask.
    """
    entries = list(entries)
    groups: dict[tuple[str, ...], list[Entry]] = defaultdict(list)
    for entry in entries:
        if (record := entry.record) is not None:
            settings = record["parameters"]
            faults = str((bool(record["faults"]), bool(settings.get("repair"))))
            choices = settings["mode"], settings.get("close_calls", "decide")
            faults += settings.get("bursts", "keep")
            key = (_fit(record), *choices, faults, *_other_settings(record))
            groups[key].append(entry)
    if not groups:
        return "No recording has been cleaned.\n"
    text = "\n\n".join([*map(_paragraph, groups.values()), *_exclusions(entries)])
    cited = [full for short, full in REFERENCES.items() if short in text]
    text = "\n\n".join([text, "References", *cited]) + "\n"
    return text if "2018b" in text else text.replace("2018a", "2018")


def _paragraph(entries: list[Entry]) -> str:
    records, rows = [e.record for e in entries if e.record], [e.row() for e in entries]
    given = list(_other_settings(records[0]))
    # A decision on a fit counts once, however many runs share it.
    fits = list({e.runs[0]: row for e, row in zip(entries, rows, strict=True)}.values())
    sentences = [
        f"Artifacts were removed from {counted(len(rows), 'recording')} {_fit(records[0])}",
        *_joining(entries),
        *_filtering(records),
        _CRITERION[records[0]["fitted"]["format_version"] > 1],
        *_removal(records),
        *([f"Further settings were {listed(given)}."] if given else ()),
        _amounts(rows),
        *_faults(records, rows),
        *_bursts(records, rows),
        *_review(records, rows, fits),
    ]
    return " ".join(sentences)


def _fit(record: Record) -> str:
    method, versions = record["parameters"]["method"], record["versions"]
    algorithm = f"the method {method}"
    if method in ALGORITHMS:
        algorithm = "{} ({}; method {})".format(*ALGORITHMS[method], method)
    if (earlier := record["fitted"]["mne_icaplus"]) != versions["mne_icaplus"]:
        algorithm += f" in mne_icaplus {earlier}"
    if tolerance := (record["convergence"] or {}).get("tol"):
        algorithm += f" with a stopping tolerance of {tolerance:g}"
    return (
        f"with mne_icaplus {versions['mne_icaplus']} and MNE-Python {versions['mne']} "
        "(Gramfort et al., 2013). Independent component analysis was fitted to a working "
        f"copy of the data, using {algorithm}."
    )


def _filtering(records: list[Record]) -> Iterator[str]:
    flags = [record["is_fit_filtered"] for record in records]
    if None in flags:
        yield "Slow drifts were kept out of that copy."
    elif count := sum(flags):
        yield f"That copy was high-pass filtered at 1 Hz{_share(count, len(flags))}."
    else:
        yield "That copy needed no high-pass filter, as the data had no drift."
    layouts = [record["recording"] or {} for record in records]
    stated = ""
    if all(
        each.get("lowpass") and each.get("highpass") is not None for each in layouts
    ):
        low, high = (
            _spread([each[key] for each in layouts]) for key in ("highpass", "lowpass")
        )
        stated = f", and kept the input's stated passband of {low} to {high} Hz"
    yield f"The cleaned data were not filtered or resampled{stated}."


def _exclusions(entries: list[Entry]) -> Iterator[str]:
    if problem := next((each.selection_problem for each in entries), ""):
        yield f"[No exclusions are stated, since their table cannot be read. {problem}]"
    if not (excluded := [each for each in entries if each.exclusion]):
        return
    reasons = Counter(
        f"by hand: {why}" if rule == each.name else _limit_in_words(rule)
        for each in excluded
        for rule, why in each.exclusion.items()
    )
    overlap = " Some met more than one criterion." * (reasons.total() > len(excluded))
    yield (
        f"Of the {counted(len(entries), 'recording')}, {len(excluded)} "
        f"{'was' if len(excluded) == 1 else 'were'} excluded from the analysis "
        f"({'; '.join(f'{count} {why}' for why, count in reasons.items())}).{overlap} The "
        "figures above include the excluded recordings."
    )


def _limit_in_words(rule: str) -> str:
    measure, sign, value = rule.split()
    return f'with "{MEASURES[measure].lower()}" {"below" if sign == "<" else "above"} {value}'


def _joining(entries: list[Entry]) -> Iterator[str]:
    if firsts := [each.runs[0] for each in entries if len(each.runs) > 1]:
        yield (
            "The runs of one participant and session were fitted together "
            f"({len(firsts)} recordings in {counted(len(set(firsts)), 'fit')})."
        )


def _share(count: int, total: int) -> str:
    return "" if count == total else f" in {count} of the {total} recordings"


def _removal(records: list[Record]) -> Iterator[str]:
    mode, total = records[0]["parameters"]["mode"], len(records)
    yield _CLOSE_CALLS[records[0]["parameters"].get("close_calls", "decide")]
    apart = Counter(name for record in records for name in without_components(record))
    taken = apart + Counter(
        n for record in records for n in set(chosen_of(record).values())
    )
    own = [
        name for name in COUNTED if taken[name] and (mode == "whole" or name != OTHER)
    ]
    if own:
        yield _REMOVALS[mode].format(listed(_CLASSES[name] for name in own))
    if taken[OTHER] and mode != "whole":
        yield (
            "Components that a person chose without giving them a class were dropped "
            f"whole{_share(taken[OTHER], total)}."
        )
    if not taken:
        yield "No artifact was removed."
    for name, count in apart.items():
        yield (
            f"{_CLASSES[name].capitalize()} was subtracted without a component of its "
            f"own{_share(count, total)}."
        )


def _other_settings(record: Record) -> Iterable[str]:
    for name, value in record["parameters"].items():
        if name == "line_freq" and value is None:
            yield "line_freq=None"
        elif name not in _TOLD_IN_WORDS and value not in (None, "auto", [], {}):
            shown = PurePath(value).name if name == "montage" else value
            yield f"{name}={json.dumps(shown, ensure_ascii=False)}"


def _spread(values: Sequence[float], form: str = "g") -> str:
    """Return the median and the range, with the decimals that the largest value needs."""
    shown = max(values) * (100 if form.endswith("%") else 1)
    if form != "g" and 0 < shown < 0.1:
        form = f".{1 - int(np.log10(shown))}{form[-1]}"
    low, middle, high = (
        f"{each:{form}}" if each else "0" + "%" * form.endswith("%")
        for each in np.quantile(values, [0, 0.5, 1])
    )
    return middle if low == high else f"{middle} ({low} to {high})"


def _column(rows: list[Record], name: str) -> list[float]:
    return [row[name] for row in rows]


def _amounts(rows: list[Record]) -> str:
    removed = [
        f"{_spread(_column(rows, name))} for {_CLASSES[name]}"
        for name in COUNTED
        if any(_column(rows, name))
    ]
    return (
        ("The" if len(rows) == 1 else "Per recording, as median (range), the")
        + f" number of components was {_spread(_column(rows, 'n_components'))}, the "
        f"number treated as artifact was {listed(removed) or 0}, and "
        f"{_spread(_column(rows, 'power_removed'), '.1%')} of the power above 1 Hz was "
        "removed."
    )


def _faults(records: list[Record], rows: list[Record]) -> Iterator[str]:
    if not all(record["faults"] for record in records):
        return
    channels, shares = _column(rows, "n_bad_channels"), _column(rows, "bad_time_share")
    seconds = _column(rows, "bad_channel_seconds")
    sought = "Bad channels and bad stretches were"
    if records[0]["fitted"]["format_version"] < 3:
        sought = "After the fit, bad stretches were"
    yield (
        f"{sought} detected automatically, and kept out of the "
        f"estimate of the artifacts. The number of bad channels was {_spread(channels)}, "
        f"and {_spread(shares, '.1%')} of the time was bad on all channels."
    )
    if any(seconds):
        yield f"Other single channels were bad for {_spread(seconds, '.1f')} s in all."
    if records[0]["parameters"].get("repair"):
        yield _repairs(repairs := [record["repair"] for record in records])
        if used := [
            text
            for key, text in _INTERPOLATIONS.items()
            if any(key in each.get("methods", ()) for each in repairs)
        ]:
            yield f"Whole channels were interpolated by {' or '.join(used)}."
        if any(each["patched"] for each in repairs):
            method = _INTERPOLATIONS["regression"]
            yield f"A channel that was bad for a time was interpolated by {method}."
    elif any(channels) or any(shares) or any(seconds):
        count = sum(bool((each["repair"] or {}).get("patched")) for each in records)
        yield (
            "Channels that were bad for a time were interpolated for that time"
            f"{_share(count, len(records))}; the other faults were left in the data."
            if count
            else "These faults were neither interpolated nor marked in the data."
            if records[0]["parameters"].get("bursts", "keep") == "keep"
            else "No channel was interpolated."
        )
    if any(uncleaned := _column(rows, "uncleaned_seconds")):
        yield (
            f"For {_spread(uncleaned, '.1f')} s the data were left uncleaned, as the "
            "removal would have made them louder."
        )
    if count := sum(row["status"] == "unusable" for row in rows):
        yield f"Most of the data were unusable in {counted(count, 'recording')}."


def _bursts(records: list[Record], rows: list[Record]) -> Iterator[str]:
    settings = records[0]["parameters"]
    if settings.get("bursts", "keep") == "keep":
        return
    threshold = check_thresholds(settings["thresholds"])["burst"]
    corrected, marked = (
        _spread(_column(rows, f"bursts_{each}_share"), ".1%")
        for each in ("corrected", "marked")
    )
    yield (
        "Bursts were detected in 1 s windows of the cleaned data, where the largest spatial "
        "component below 7.5 Hz or from 14.5 to 40 Hz, relative to the covariance of the calm "
        f"windows, had over {threshold:g} times its usual amplitude."
    )
    if settings["bursts"] == "mark":
        yield f"They were marked as bad, in {marked} of the time."
    else:
        yield f"They were subtracted by a Wiener filter, in {corrected} of the time."
        if any(_column(rows, "bursts_marked_share")):
            yield (
                "Those that filled over half of the dimensions were marked as bad, in "
                f"{marked} of the time."
            )
    dropped = _column(rows, "n_epochs_dropped")
    if any(dropped) and not settings.get("repair"):
        yield f"The number of epochs that were dropped for that was {_spread(dropped)}."


def _repairs(repairs: list[Record]) -> str:
    def each(key: str) -> list[float]:
        return [len(repair[key]) for repair in repairs]

    marked = [repair["marked_seconds"] for repair in repairs]
    parts = [
        text.format(_spread(values, form))
        for text, values, form in (
            (
                "the number of channels interpolated throughout was {}",
                each("interpolated"),
                "g",
            ),
            (
                "the number of channels interpolated for a time was {}",
                each("patched"),
                "g",
            ),
            ("the number of channels left marked as bad was {}", each("refused"), "g"),
            ("{} s were annotated as bad", marked, ".1f"),
            ("the number of epochs dropped was {}", each("dropped"), "g"),
        )
        if any(values)
    ]
    return (
        f"In the repair that followed, {listed(parts)}."
        if parts
        else "Nothing was repaired."
    )


def _review(
    records: list[Record], rows: list[Record], fits: list[Record]
) -> Iterator[str]:
    if count := sum(row["converged"] is False for row in rows):
        yield f"The fit did not converge in {counted(count, 'recording')}."
    if count := int(sum(_column(rows, "reviewed"))):
        yield f"The labels were reviewed by eye in {counted(count, 'recording')}."
    if count := int(sum(_column(fits, "n_overruled"))):
        yield f"The automatic decision was overruled for {counted(count, 'component')}."
    pairs = [(applied_of(each), automatic_of(each)) for each in records]
    for name in TABLE:
        changes = [(name in now.classes) - (name in was.classes) for now, was in pairs]
        for change, word in ((1, "on"), (-1, "off")):
            if count := changes.count(change):
                yield (
                    f"The removal of {_CLASSES[name]} was switched {word} by hand in "
                    f"{counted(count, 'recording')}."
                )
    if count := sum(now.faults != was.faults for now, was in pairs):
        yield f"The faults were edited by hand in {counted(count, 'recording')}."
    if count := sum(row["pending"] is not False for row in rows):
        yield (
            f"[This does not yet include what the tables of {counted(count, 'recording')} "
            "ask for. Run mne-icaplus apply.]"
        )
