"""Test the weights on what they were not fitted on."""

from __future__ import annotations

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from proving_ground.real import RealCase

from mne_icaplus.artifacts import TABLE, Evidence
from mne_icaplus.artifacts.eyes._verdict import judge
from mne_icaplus.artifacts.heart._features import LEAD, TRAIN

from ._examples import component_labels, eye_labels
from ._fitting import train
from ._simulated import Mixture

_BINS = np.array([0, 0.05, 0.2, 0.5, 0.8, 0.95, 1.001])
_COLUMNS = ("hearts found", "false hearts", "blinks found", "false eyes")


def outcomes(found: dict[str, Any]) -> dict[str, bool]:
    """Tell what happened in one real case, for each question that its judges can answer."""
    model = LEAD if LEAD.name in found else TRAIN
    trains, said = found[model.name], {}
    flags = model.judge(trains.features, {}).probabilities >= 0.5
    if trains.labels.any():
        said["hearts found"] = flags[trains.labels].any()
    said["false hearts"] = (flags & ~trains.labels & (trains.weights > 0)).any()
    eyes = found["eyes"]
    flags = np.concatenate([judge(x.measured, {}).probabilities >= 0.5 for x in eyes])
    labels, weights, kinds = (
        np.concatenate([getattr(each, name) for each in eyes])
        for name in ("labels", "weights", "kinds")
    )
    if (is_blink := labels & (kinds == "blinks")).any():
        said["blinks found"] = flags[is_blink].any()
    said["false eyes"] = (flags & ~labels & (weights > 0)).any()
    return said


def by_lab(trials: list[dict], cases: list[tuple[RealCase, dict]]) -> None:
    """Print what each lab gets from weights that were fitted without it."""
    print(f"| lab | {' | '.join(_COLUMNS)} |\n|{' --- |' * (1 + len(_COLUMNS))}")
    counts: Counter = Counter()
    wrong = []

    def row(lab: str) -> None:
        pairs = (
            (counts[lab, name, True], counts[lab, name, False]) for name in _COLUMNS
        )
        cells = (f"{yes} of {yes + no}" for yes, no in pairs)
        print(f"| {lab} | {' | '.join(cells)} |", flush=True)

    for lab in dict.fromkeys(case.lab for case, _ in cases):
        train(
            trials + [x for case, x in cases if case.lab != lab and not case.held_out]
        )
        for case, found in (pair for pair in cases if pair[0].lab == lab):
            for name, is_so in outcomes(found).items():
                counts.update((group, name, bool(is_so)) for group in (lab, "all"))
                if is_so == name.startswith("false"):
                    wrong.append(f"{case.name}: {name.replace('found', 'missed')}")
        row(lab)
    row("all")
    print("", *wrong, sep="\n")


def scored(evidence: Evidence, truth: Mixture) -> dict[str, np.ndarray]:
    """Return each class's probabilities over its true labels, for one simulation."""
    labels = component_labels(evidence, truth) | {"eog": eye_labels(evidence, truth)}
    return {
        name: np.array([row.assess(evidence, {}).probabilities, labels[name]])
        for name, row in TABLE.items()
    }


def reliability(trials: list[dict[str, np.ndarray]], path: Path) -> None:
    """Plot how often a probability comes true."""
    from matplotlib.figure import Figure

    figure = Figure((10, 2.5), layout="constrained")
    for ax, name in zip(
        figure.subplots(1, len(TABLE), sharey=True), TABLE, strict=True
    ):
        said, true = np.hstack([each[name] for each in trials])
        groups = [
            which
            for which in (np.digitize(said, _BINS) == k for k in range(1, len(_BINS)))
            if which.any()
        ]
        ax.plot([0, 1], [0, 1], color="0.8")
        ax.plot(
            [said[each].mean() for each in groups],
            [true[each].mean() for each in groups],
            "o-",
        )
        for place, each in enumerate(groups):
            ax.annotate(
                str(each.sum()),
                (said[each].mean(), true[each].mean()),
                (4, -8) if place else (-9, 5),
                textcoords="offset points",
                size=7,
            )
        ax.set(title=name, xlabel="Probability", xlim=(-0.12, 1.17))
        ax.set_ylim(-0.12, 1.06)
        flagged = said >= 0.5
        print(
            f"{name}: {true[flagged].mean():.0%} of {flagged.sum()} "
            f"flags are right, and find {flagged[true > 0].mean():.0%}"
        )
    figure.axes[0].set_ylabel("Share that is the class")
    figure.savefig(path, dpi=100)
