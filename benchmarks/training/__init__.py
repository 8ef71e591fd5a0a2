"""Fit the classifier's weights on simulated and real recordings.

The labels are model-labelled. In a simulated mixture the truth says how much of each
source is eyes, heart, line noise or muscle. In a real recording, independent detectors say
when the heart beat and the eyes blinked. A run rewrites mne_icaplus/artifacts/weights.json.
"""

from __future__ import annotations

import argparse
import json
import pickle
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import mne
from joblib import Parallel, delayed
from proving_ground import is_held_out, real

from mne_icaplus.artifacts._detection import WEIGHTS_FILE

from ._cases import SEEDS, real_case, simulated_case
from ._regression import CaseExamples, by_lab, examples_of, train

_NOTE = (
    "Written by benchmarks/training, from model-labelled simulated and real recordings."
)
_TOO_LONG = ("whole", "1000sps")  # these variants teach nothing that the others do not
_EXCERPTS = {
    "search": range(0, 240, 30),
    "eegmmidb": (0,),
    "children": (0, 60),
    "eeglab": (0, 60),
    "icu": (0,),
    "infants": (0, 60),
    "neonates": (0, 60, 120),
}
#: Between them, these have both labels of every model, and take a few seconds.
_QUICK_SEEDS = (1011, 1092, 1110, 1170)
_QUICK_CASES = ("search/4/30s", "icu/LPD1/references")


def real_cases() -> list[real.RealCase]:
    """List the real cases. Seizures and discharges are few, so they come in every variant."""
    labs = [lab for lab in real.LABS if lab != "icu"]
    found = [*real.cases(labs), *real.cases(["icu"], every=True)]
    return [case for case in found if case.variant not in _TOO_LONG]


def excerpts() -> list[tuple[real.RealCase, int]]:
    """List the cases of which a few epochs are taken too, each with its start in seconds."""
    return [
        (case, start)
        for lab, starts in _EXCERPTS.items()
        for case in real.cases([lab], ["*/usual"])
        for start in starts
    ]


def _cached(folder: Path | None, name: str, make: Callable[[], Any]) -> Any:
    """Return the result that an earlier run pickled, or else compute and pickle it."""
    if folder is None:
        return make()
    if not (path := folder / f"{name}.pickle").exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def measured(
    folder: Path | None, case: int | real.RealCase, start: int | None = None
) -> CaseExamples:
    """Return the examples of a simulated or a real case."""
    with warnings.catch_warnings(), mne.utils.use_log_level("error"):
        warnings.simplefilter("ignore")
        if isinstance(case, int):
            return examples_of(
                *_cached(folder, str(case), partial(simulated_case, case))
            )
        name = case.name.replace("/", " ") + ("" if start is None else f" {start}")
        return examples_of(*_cached(folder, name, partial(real_case, case, start)))


def write(models: dict[str, Any], path: Path) -> None:
    """Write the weights as JSON with a line for each term."""
    blocks = (
        f"  {json.dumps(name)}: {{\n"
        + ",\n".join(f"   {json.dumps(k)}: {json.dumps(v)}" for k, v in model.items())
        + "\n  }"
        for name, model in models.items()
    )
    lines = [
        "{",
        f' "note": "{_NOTE}",',
        ' "models": {',
        ",\n".join(blocks),
        " }",
        "}\n",
    ]
    path.write_text("\n".join(lines), encoding="utf-8")


def main(words: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = argparse.ArgumentParser("training", description=__doc__)
    add = parser.add_argument
    add(
        "--by-lab", action="store_true", help="also test each lab on weights without it"
    )
    add("--quick", action="store_true", help="use a few recordings, to try the command")
    add("--out", type=Path, help="write the weights here, and not into the package")
    add("--cache", type=Path, help="a folder for the fits: about 6 GB")
    add("--jobs", type=int, default=-1)
    given = parser.parse_args(words)
    if given.quick and not given.out:
        parser.error("--quick gives weights that are unfit for use, so it needs --out")

    seeds = _QUICK_SEEDS if given.quick else [s for s in SEEDS if not is_held_out(s)]
    cases = real.cases(names=_QUICK_CASES) if given.quick else real_cases()
    short = [] if given.quick else excerpts()
    tasks = [*((case,) for case in (*seeds, *cases)), *short]
    found = Parallel(given.jobs)(
        delayed(measured)(given.cache, *each) for each in tasks
    )
    trials, recordings = found[: len(seeds)], found[len(seeds) :]
    names = [each.name for each in cases] + [f"{c.name} from {t} s" for c, t in short]
    write(train(found), given.out or WEIGHTS_FILE)
    if given.by_lab:
        print(by_lab(trials, dict(zip(names, recordings, strict=True))))
