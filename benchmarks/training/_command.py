"""Fit the classifier's weights on the development people, simulated and real.

The labels are model-labelled. In a simulated mixture the truth says how much of each
source is eyes, heart, mains or muscle. In a real recording, independent detectors say
when the heart beat and the eyes blinked. A run rewrites mne_icaplus/artifacts/weights.json.
"""

from __future__ import annotations

import argparse
import json
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import mne
from joblib import Parallel, delayed
from proving_ground import is_held_out, real

from mne_icaplus.artifacts import _model

from . import _validation
from ._examples import examples_of
from ._fits import kept
from ._fitting import train
from ._real import recorded
from ._simulated import SEEDS, simulated

_NOTE = (
    "Written by benchmarks/training, from model-labelled simulated and real recordings."
)
_TOO_LONG = ("whole", "1000sps")  # these variants teach nothing that the others do not


def real_cases() -> list[real.RealCase]:
    """List the real cases. Seizures and discharges are few, so they come in every variant."""
    labs = [lab for lab in real.LABS if lab != "icu"]
    found = [*real.cases(labs), *real.cases(["icu"], every=True)]
    return [case for case in found if case.variant not in _TOO_LONG]


def measured(work: Callable, folder: Path | None, case: int | real.RealCase) -> Any:
    """Give a simulated or a real case's evidence and truth to a function."""
    with warnings.catch_warnings(), mne.utils.use_log_level("error"):
        warnings.simplefilter("ignore")
        if isinstance(case, int):
            return work(*kept(folder, str(case), partial(simulated, case)))
        return work(*kept(folder, case.name.replace("/", " "), partial(recorded, case)))


def write(models: dict[str, Any]) -> None:
    """Write the weights as JSON with a line for each term."""

    def text(value: Any, indent: str) -> str:
        if not isinstance(value, dict) or not any(
            isinstance(each, dict) for each in value.values()
        ):
            return json.dumps(value)
        lines = (
            f"{indent} {json.dumps(key)}: {text(each, indent + ' ')}"
            for key, each in value.items()
        )
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"

    whole = {"note": _NOTE, "models": dict(sorted(models.items()))}
    _model.WEIGHTS_FILE.write_text(text(whole, "") + "\n", encoding="utf-8")


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser("training", description=__doc__)
    only = parser.add_mutually_exclusive_group()
    only.add_argument(
        "--by-lab",
        action="store_true",
        help="only test each lab on weights that were fitted without it",
    )
    only.add_argument(
        "--reliability",
        type=Path,
        metavar="PNG",
        help="only plot the probabilities against the truth, on held-out simulations",
    )
    parser.add_argument("--cache", type=Path, help="a folder for the fits: about 6 GB")
    parser.add_argument("--jobs", type=int, default=-1)
    given = parser.parse_args()

    def for_each(work: Callable, cases: Iterable) -> list[Any]:
        tasks = (delayed(measured)(work, given.cache, case) for case in cases)
        return Parallel(given.jobs, verbose=1)(tasks)

    if given.reliability:
        seeds = [seed for seed in SEEDS if is_held_out(seed) and seed % 1000 < 75]
        _validation.reliability(for_each(_validation.scored, seeds), given.reliability)
        return
    trials = for_each(examples_of, (seed for seed in SEEDS if not is_held_out(seed)))
    cases = [case for case in real_cases() if given.by_lab or not case.held_out]
    found = for_each(examples_of, cases)
    if given.by_lab:
        _validation.by_lab(trials, list(zip(cases, found, strict=True)))
    else:
        write(train(trials + found))
