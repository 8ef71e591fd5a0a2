"""A paragraph for a paper's methods, written from the study's records."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import PurePath

import numpy as np

from ...report import counted, listed
from .._record import Record
from ._entries import COUNTED, Entry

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
_CLASSES = {
    "eog": "eye activity",
    "ecg": "heartbeat",
    "line_noise": "mains interference",
    "muscle": "muscle activity",
    "ch_noise": "channel noise",
    "other": "other artifacts",
}
_TOLD_IN_WORDS = ("method", "mode", "classes", "export")


def methods_text(entries: Iterable[Entry]) -> str:
    """Return a paragraph for each set of settings in the study, and the references."""
    groups: dict[str, list[Entry]] = defaultdict(list)
    for entry in entries:
        if entry.record is not None:
            groups[_procedure(entry.record)].append(entry)
    if not groups:
        return "No recording has been cleaned.\n"
    text = "\n\n".join(
        f"Artifacts were removed from {counted(len(group), 'recording')} {procedure} "
        + _results(group)
        for procedure, group in groups.items()
    )
    cited = [full for short, full in _REFERENCES.items() if short in text]
    text = "\n\n".join([text, "References", *cited]) + "\n"
    return text if "2018b" in text else text.replace("2018a", "2018")


def _procedure(record: Record) -> str:
    settings, versions = record["parameters"], record["versions"]
    method, classes = settings["method"], settings["classes"]
    algorithm = f"the method {method}"
    if method in _ALGORITHMS:
        algorithm = "{} ({}; method {})".format(*_ALGORITHMS[method], method)
    removal = (
        "The components of {} were dropped whole."
        if settings["mode"] == "whole"
        else "An estimate of the {} was then subtracted from the original data "
        "(targeted removal), instead of dropping whole components."
    )
    sentences = [
        f"with mne_icaplus {versions['mne_icaplus']} and MNE-Python {versions['mne']} "
        "(Gramfort et al., 2013).",
        "Independent component analysis was fitted to a working copy of each recording "
        f"(high-pass filtered at 1 Hz if it drifted), using {algorithm}.",
        "The components were classified automatically.",
    ]
    if classes:
        names = listed(_CLASSES.get(name, name) for name in classes)
        sentences.append(removal.format(names))
    if given := list(_other_settings(record)):
        sentences.append(f"Further settings were {listed(given)}.")
    return " ".join(sentences)


def _other_settings(record: Record) -> Iterable[str]:
    for name, value in record["parameters"].items():
        if name == "line_freq" and value is None:
            yield "line_freq=None"
        elif name not in _TOLD_IN_WORDS and value not in (None, "auto", [], {}):
            shown = PurePath(value).name if name == "montage" else value
            yield f"{name}={json.dumps(shown, ensure_ascii=False)}"


def _spread(values: Sequence[float], form: str = "g") -> str:
    if min(values) == max(values):
        return f"{values[0]:{form}}"
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    return f"{middle:{form}} ({low:{form}} to {high:{form}})"


def _results(entries: list[Entry]) -> str:
    rows = [entry.row() for entry in entries]

    def column(name: str) -> list[float]:
        return [row[name] for row in rows]

    removed = [
        f"{_spread(column(name))} for {_CLASSES.get(name, name)}"
        for name in COUNTED
        if any(column(name))
    ]
    sentences = [
        ("The" if len(rows) == 1 else "Per recording, as median (range), the")
        + f" number of components was {_spread(column('n_components'))}, the number "
        f"treated as artifact was {listed(removed) or 0}, and "
        f"{_spread(column('power_removed'), '.1%')} of the power above 1 Hz was removed."
    ]
    if n_short := sum(row["converged"] is False for row in rows):
        sentences.append(
            f"The fit did not converge in {counted(n_short, 'recording')}."
        )
    if n_reviewed := int(sum(column("reviewed"))):
        sentences.append(
            f"The labels were reviewed by eye in {counted(n_reviewed, 'recording')}."
        )
    if n_overruled := int(sum(column("n_overruled"))):
        sentences.append(
            f"The automatic decision was overruled for {counted(n_overruled, 'component')}."
        )
    return " ".join(sentences)
