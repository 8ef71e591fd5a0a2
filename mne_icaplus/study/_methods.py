"""``methods.txt``: a paragraph for a paper, written from the study's records."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath

import numpy as np

from ..artifacts import OTHER, TABLE, check_thresholds
from ..cleaning import MEASURES
from ..report import counted, listed
from ._record import Record, applied_of, automatic_of, chosen_of
from ._summary import REMOVAL_CLASSES, Entry, without_components

_REFERENCES = {
    "Ablin et al., 2018a": "Ablin P, Cardoso J-F, Gramfort A (2018a). Faster independent "
    "component analysis by preconditioning with Hessian approximations. IEEE "
    "Transactions on Signal Processing 66(15), 4040-4049.",
    "Ablin et al., 2018b": "Ablin P, Cardoso J-F, Gramfort A (2018b). Faster ICA under "
    "orthogonal constraint. IEEE International Conference on Acoustics, Speech and "
    "Signal Processing.",
    "Cardoso, 1989": "Cardoso J-F (1989). Source separation using higher order moments. "
    "International Conference on Acoustics, Speech, and Signal Processing, 2109-2112.",
    "Cardoso and Souloumiac, 1993": "Cardoso J-F, Souloumiac A (1993). Blind beamforming "
    "for non-Gaussian signals. IEE Proceedings F 140(6), 362-370.",
    "Gramfort et al., 2013": "Gramfort A, Luessi M, Larson E, Engemann DA, Strohmeier D, "
    "Brodbeck C, Goj R, Jas M, Brooks T, Parkkonen L, Hämäläinen MS (2013). MEG and EEG "
    "data analysis with MNE-Python. Frontiers in Neuroscience 7, 267.",
    "Hyvärinen, 1999": "Hyvärinen A (1999). Fast and robust fixed-point algorithms for "
    "independent component analysis. IEEE Transactions on Neural Networks 10(3), 626-634.",
    "Lee et al., 1999": "Lee T-W, Girolami M, Sejnowski TJ (1999). Independent component "
    "analysis using an extended Infomax algorithm for mixed subgaussian and "
    "supergaussian sources. Neural Computation 11(2), 417-441.",
    "Miettinen et al., 2018": "Miettinen J, Nordhausen K, Taskinen S (2018). fICA: FastICA "
    "algorithms and their improved variants. The R Journal 10(2), 148-158.",
    "Perrin et al., 1989": "Perrin F, Pernier J, Bertrand O, Echallier JF (1989). Spherical "
    "splines for scalp potential and current density mapping. Electroencephalography and "
    "Clinical Neurophysiology 72(2), 184-187.",
}
_PICARD = ("the Picard algorithm", "Ablin et al., 2018a")
_FASTICA_VARIANT = ("a variant of FastICA", "Hyvärinen, 1999; Miettinen et al., 2018")
_ALGORITHMS = {
    **dict.fromkeys(("picard_h2", "picard_h1"), _PICARD),
    **dict.fromkeys(
        ("picard", "picard_o"), (_PICARD[0], f"{_PICARD[1]}; Ablin et al., 2018b")
    ),
    "picard_adaptive": (
        f"{_PICARD[0]} with densities learnt from the data",
        _PICARD[1],
    ),
    **dict.fromkeys(
        ("quasi_newton", "lbfgs", "gradient_descent"),
        ("maximum likelihood", _PICARD[1]),
    ),
    **dict.fromkeys(("infomax", "extended_infomax"), ("Infomax", "Lee et al., 1999")),
    **dict.fromkeys(
        ("fastica", "fastica_symmetric", "fastica_deflation"),
        ("FastICA", "Hyvärinen, 1999"),
    ),
    **dict.fromkeys(
        ("fastica_squared", "fastica_reloaded", "fastica_adaptive"), _FASTICA_VARIANT
    ),
    "fobi": ("FOBI", "Cardoso, 1989"),
    "jade": ("JADE", "Cardoso and Souloumiac, 1993"),
}


CLASS_NOUNS = {
    "eog": "eye activity",
    "ecg": "heartbeat",
    "line_noise": "line noise",
    "muscle": "muscle activity",
    "ch_noise": "channel noise",
    "other": "other artifacts",
}
# The settings that have no sentence of their own, and are listed if they were given.
_SETTINGS = {
    "n_components": "number of components",
    "line_freq": "line frequency in Hz",
    "decim": "decimation factor of the fit",
    "fit_params": "ICA parameters",
    "thresholds": "thresholds",
    "random_state": "random seed",
    "montage": "montage",
    "eog": "EOG channels",
    "ecg": "ECG channels",
    "misc": "miscellaneous channels",
    "bads": "channels marked as bad beforehand",
    "picks": "channels cleaned",
}
_INTERPOLATIONS = {
    "spline": "spherical splines (Perrin et al., 1989)",
    "field": "field mapping (MNE-Python's minimum-norm method)",
    "regression": "regression on the other channels",
}
_CUTOFFS = {
    "decide": "0.5",
    "keep": "0.8, so close calls were kept",
    "remove": "0.2, so close calls were removed",
}
_REMOVALS = {
    "targeted": "An estimate of the {} was then subtracted from the original data "
    "(targeted removal), instead of removing whole components.",
    "linear": "One fixed spatial filter then removed the {} from the original data "
    "(linear removal).",
    "whole": "The components of {} were removed whole.",
}


def methods_text(entries: Iterable[Entry]) -> str:
    """Return a paragraph for each set of settings in the study, and the references.

    It describes the cleaned files as they are, without edits that are not applied yet.
    """
    entries = list(entries)
    groups: dict[tuple[object, ...], list[Entry]] = defaultdict(list)
    for entry in entries:
        if (record := entry.record) is not None:
            names = ("mode", "close_calls", "repair", "bursts")
            settings = [record["parameters"][name] for name in names]
            settings += _other_settings(record)
            groups[(_fit(record), bool(record["faults"]), *settings)].append(entry)
    if not groups:
        return "No recording has been cleaned.\n"
    text = "\n\n".join([*map(_paragraph, groups.values()), *_exclusions(entries)])
    cited = [full for short, full in _REFERENCES.items() if short in text]
    text = "\n\n".join([text, "References", *cited]) + "\n"
    return text if "2018b" in text else text.replace("2018a", "2018")


def _paragraph(entries: list[Entry]) -> str:
    records, rows = [e.record for e in entries if e.record], [e.row() for e in entries]
    given = "; ".join(_other_settings(records[0]))
    # A decision on a fit counts once, however many runs share it.
    fits = list({e.runs[0]: row for e, row in zip(entries, rows, strict=True)}.values())
    sentences = [
        f"Artifacts were removed from {counted(len(rows), 'recording')} {_fit(records[0])}",
        *_convergence(records),
        *_joining(entries),
        *_filtering(records),
        _classification(records[0]),
        *_removal(records),
        *([f"Further settings were as follows ({given})."] if given else ()),
        _amounts(rows),
        *_faults(records, rows),
        *_bursts(records, rows),
        *_review(records, rows, fits),
    ]
    return " ".join(sentences)


def _fit(record: Record) -> str:
    method, versions = record["parameters"]["method"], record["versions"]
    algorithm = f"the method {method}"
    if method in _ALGORITHMS:
        algorithm = "{} ({}; method {})".format(*_ALGORITHMS[method], method)
    if (earlier := record["fitted"]["mne_icaplus"]) != versions["mne_icaplus"]:
        algorithm += f" in mne_icaplus {earlier}"
    if tolerance := (record["convergence"] or {}).get("tol"):
        algorithm += f" with a stopping tolerance of {tolerance:g}"
    return (
        f"with mne_icaplus {versions['mne_icaplus']} and MNE-Python {versions['mne']} "
        "(Gramfort et al., 2013). Independent component analysis (ICA) was fitted to a "
        f"copy of the data, using {algorithm}."
    )


def _convergence(records: list[Record]) -> Iterator[str]:
    fits = [record["convergence"] for record in records if record["convergence"]]
    if counts := [
        f["n_identified"] for f in fits if f.get("criterion") == "identified"
    ]:
        yield (
            f"The tolerance applied{_in_some(len(counts), len(records))} only to the "
            f"{_median_range(counts)} components that could be estimated reliably "
            "(sampling error under 3% of their power)."
        )
    if count := sum(not fit["converged"] for fit in fits):
        yield f"The fit did not converge in {counted(count, 'recording')}."


def _filtering(records: list[Record]) -> Iterator[str]:
    counts, total = Counter(each["is_fit_filtered"] for each in records), len(records)
    if count := counts[True]:
        yield f"The copy was high-pass filtered at 1 Hz{_in_some(count, total)}."
    if count := counts[False]:
        cause = "had no slow drift"
        if records[0]["fitted"]["format_version"] == 1:
            cause = "had been filtered before"
        yield (
            f"The copy was not high-pass filtered{_in_some(count, total)}, because the "
            f"data {cause}."
        )
    if count := counts[None]:
        yield (
            "[An earlier release did not record whether the copy was high-pass filtered "
            f"at 1 Hz{_in_some(count, total)}. To state it, run the cleaning again.]"
        )
    infos = [record["recording"] or {} for record in records]
    passband = ""
    if all(each.get("lowpass") and each.get("highpass") is not None for each in infos):
        low = _median_range(_column(infos, "highpass"))
        high = _median_range(_column(infos, "lowpass"))
        passband = f", and kept the input's stated passband of {low} to {high} Hz"
    yield f"The cleaned data were not filtered or resampled{passband}."


def _classification(record: Record) -> str:
    opening = "The components were classified automatically, by"
    if record["fitted"]["format_version"] == 1:
        return f"{opening} thresholds on their features."
    return (
        f"{opening} logistic regressions on features of their time courses, spectra and "
        "topographies, such as the kurtosis. They counted as artifacts from a probability "
        f"of {_CUTOFFS[record['parameters']['close_calls']]}."
    )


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


def _in_some(count: int, total: int) -> str:
    """Return words for a statement that holds for ``count`` of the recordings."""
    return "" if count == total else f" in {count} of the {total} recordings"


def _removal(records: list[Record]) -> Iterator[str]:
    mode, total = records[0]["parameters"]["mode"], len(records)
    without = Counter(name for record in records for name in without_components(record))
    removed = without + Counter(
        n for record in records for n in set(chosen_of(record).values())
    )
    own = [
        name
        for name in REMOVAL_CLASSES
        if removed[name] and (mode == "whole" or name != OTHER)
    ]
    if own:
        yield _REMOVALS[mode].format(listed(CLASS_NOUNS[name] for name in own))
    if removed[OTHER] and mode != "whole":
        yield (
            "Components that were chosen by hand, without a class, were removed "
            f"whole{_in_some(removed[OTHER], total)}."
        )
    if not removed:
        yield "No artifact was removed."
    for name, count in without.items():
        yield (
            f"{CLASS_NOUNS[name].capitalize()} was subtracted although no component was "
            f"classified as such{_in_some(count, total)}."
        )


def _other_settings(record: Record) -> Iterator[str]:
    for name, words in _SETTINGS.items():
        value = record["parameters"].get(name, "auto")
        if name == "line_freq" and value is None:
            yield f"{words}: none"
        elif value not in (None, "auto", [], {}):
            if name == "montage":
                value = PurePath(value).name
            elif name == "n_components" and value < 1:
                words = "share of the variance kept in the components"
            elif isinstance(value, dict):
                value = listed(f"{key} = {each}" for key, each in value.items())
            yield f"{words}: {listed(value) if isinstance(value, list) else value}"


def _median_range(values: Sequence[float], form: str = "g") -> str:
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
        f"{_median_range(_column(rows, name))} for {CLASS_NOUNS[name]}"
        for name in REMOVAL_CLASSES
        if any(_column(rows, name))
    ]
    return (
        ("The" if len(rows) == 1 else "Per recording, as median (range), the")
        + f" number of components was {_median_range(_column(rows, 'n_components'))}, the "
        f"number treated as artifact was {listed(removed) or 0}, and "
        f"{_median_range(_column(rows, 'power_removed'), '.1%')} of the power above 1 Hz was "
        "removed."
    )


def _faults(records: list[Record], rows: list[Record]) -> Iterator[str]:
    if not all(record["faults"] for record in records):
        return
    channels, shares = _column(rows, "n_bad_channels"), _column(rows, "bad_time_share")
    seconds = _column(rows, "bad_channel_seconds")
    subject, steps = "Bad channels and bad segments were", "the ICA and the estimate"
    if records[0]["fitted"]["format_version"] < 3:
        subject, steps = "After the fit, bad segments were", "the estimate"
    yield (
        f"{subject} detected automatically, and left out of {steps} of the artifacts. "
        "Apart from any that were marked in the input, the number of bad channels was "
        f"{_median_range(channels)}, and {_median_range(shares, '.1%')} of the time was "
        "bad on all channels."
    )
    if any(seconds):
        total = _median_range(seconds, ".1f")
        yield f"Bad segments on single channels added up to {total} s."
    if records[0]["parameters"]["repair"]:
        yield _repairs(repairs := [record["repair"] for record in records])
        if used := [
            text
            for key, text in _INTERPOLATIONS.items()
            if any(key in each.get("methods", ()) for each in repairs)
        ]:
            yield f"Whole channels were interpolated by {' or '.join(used)}."
        if any(each["patched"] for each in repairs):
            method = _INTERPOLATIONS["regression"]
            yield f"Bad segments on single channels were interpolated by {method}."
    elif any(channels) or any(shares) or any(seconds):
        count = sum(bool((each["repair"] or {}).get("patched")) for each in records)
        yield (
            "Bad segments on single channels were interpolated"
            f"{_in_some(count, len(records))}; the other faults were left in the data."
            if count
            else "These faults were neither interpolated nor marked in the data."
            if records[0]["parameters"]["bursts"] == "keep"
            else "No channel was interpolated."
        )
    if any(uncleaned := _column(rows, "uncleaned_seconds")):
        yield (
            f"For {_median_range(uncleaned, '.1f')} s the data were left uncleaned, "
            "because cleaning increased their amplitude."
        )
    if count := sum(row["status"] == "unusable" for row in rows):
        yield f"Most of the data were unusable in {counted(count, 'recording')}."


def _bursts(records: list[Record], rows: list[Record]) -> Iterator[str]:
    settings = records[0]["parameters"]
    if settings["bursts"] == "keep":
        return
    threshold = check_thresholds(settings["thresholds"])["burst"]
    corrected, marked = (
        _median_range(_column(rows, f"bursts_{each}_share"), ".1%")
        for each in ("corrected", "marked")
    )
    yield (
        "Bursts were detected in 1 s windows of the cleaned data, below 7.5 Hz and from "
        "14.5 to 40 Hz. The data were whitened by the covariance of the low-amplitude "
        "windows, and a window held a burst if its largest spatial component had over "
        f"{threshold:g} times the baseline amplitude."
    )
    if settings["bursts"] == "mark":
        yield f"They were marked as bad, in {marked} of the time."
    else:
        yield f"They were subtracted by a Wiener filter, in {corrected} of the time."
        if any(_column(rows, "bursts_marked_share")):
            yield (
                "Bursts that spanned over half of the data's rank were marked as bad, in "
                f"{marked} of the time."
            )
    dropped = _column(rows, "n_epochs_dropped")
    if any(dropped) and not settings["repair"]:
        yield f"The number of epochs dropped for bursts was {_median_range(dropped)}."


def _repairs(repairs: list[Record]) -> str:
    parts = []
    for key, form, text in (
        ("interpolated", "g", "the number of channels interpolated throughout was {}"),
        ("patched", "g", "the number of channels interpolated in segments was {}"),
        ("refused", "g", "the number of channels left marked as bad was {}"),
        ("marked_seconds", ".1f", "{} s were annotated as bad"),
        ("dropped", "g", "the number of epochs dropped was {}"),
    ):
        values = [r[key] if key == "marked_seconds" else len(r[key]) for r in repairs]
        if any(values):
            parts.append(text.format(_median_range(values, form)))
    if not parts:
        return "Nothing was repaired."
    return f"In the repair that followed, {listed(parts)}."


def _review(
    records: list[Record], rows: list[Record], fits: list[Record]
) -> Iterator[str]:
    if count := int(sum(_column(rows, "reviewed"))):
        yield f"The components were reviewed visually in {counted(count, 'recording')}."
    if count := int(sum(_column(fits, "n_overruled"))):
        yield f"The automatic decision was overruled for {counted(count, 'component')}."
    pairs = [(applied_of(each), automatic_of(each)) for each in records]
    for name in TABLE:
        changes = [(name in now.classes) - (name in was.classes) for now, was in pairs]
        for change, word in ((1, "on"), (-1, "off")):
            if count := changes.count(change):
                yield (
                    f"The removal of {CLASS_NOUNS[name]} was switched {word} by hand in "
                    f"{counted(count, 'recording')}."
                )
    if count := sum(now.faults != was.faults for now, was in pairs):
        yield (
            "The bad channels or segments were edited by hand in "
            f"{counted(count, 'recording')}."
        )
    if count := sum(row["pending"] is not False for row in rows):
        yield (
            f"[The decisions for {counted(count, 'recording')} have changed, and this "
            "text does not include that yet. Run mne-icaplus apply, or press Apply in the "
            "review.]"
        )
