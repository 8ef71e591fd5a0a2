"""Fail if a real case that was right has gone wrong.

``ratchet.tsv`` has a row for each measure of each real case: its limit, the best value that
any release reached, and whether it still misses. Every row without a miss must be within
its limit. The misses may only become fewer.
"""

from __future__ import annotations

import argparse
import csv
import io
import subprocess
import sys
import warnings
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import mne
import numpy as np
from _releases import RELEASES, clean_with
from joblib import Parallel, delayed
from proving_ground import real

from mne_icaplus import clean

TABLE = Path(__file__).with_name("ratchet.tsv")
COLUMNS = ("case", "measure", "limit", "best_released", "release", "misses")
_MARGIN = 0.9  # of its limit: a miss that is this far within it is no miss any more

Row = dict[str, str]
Result = dict[str, Any]  # the scores of one case, its "limits" and its "doubts"


def _results(cases: list[real.RealCase], release: str | None) -> dict[str, Result]:
    found = {}
    with warnings.catch_warnings(), mne.utils.use_log_level("error"):
        warnings.simplefilter("ignore")
        for case in cases:
            loaded = case.load()
            if release is None:
                result = clean(loaded.inst)
                output, doubts = result.inst, result.doubts
            else:
                output, doubts = loaded.inst.copy(), {}
                output._data[:] = clean_with(release, loaded.inst)
            extra = {"limits": loaded.limits, "doubts": doubts}
            found[case.name] = loaded.score(output) | extra
    return found


def run(
    cases: list[real.RealCase], jobs: int, release: str | None = None
) -> dict[str, Result]:
    """Clean and score the cases, by this checkout or by a release."""
    people = [list(own) for _, own in groupby(cases, lambda case: case.source)]
    parts = Parallel(jobs)(delayed(_results)(own, release) for own in people)
    return {name: result for part in parts for name, result in part.items()}


def read(text: str) -> list[Row]:
    """Return the rows of the table."""
    return list(csv.DictReader(io.StringIO(text), delimiter="\t"))


def write(rows: Iterable[Row]) -> None:
    """Write the table."""
    with TABLE.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.DictWriter(stream, COLUMNS, delimiter="\t", lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def new_rows(
    now: dict[str, Result], released: dict[str, dict[str, Result]]
) -> Iterator[Row]:
    """Return the rows of some cases, given their results now and in each release."""
    for name, result in now.items():
        for measure, limit in result["limits"].items():
            if measure in result:
                best, release = min(
                    (own[name][measure], key) for key, own in released.items()
                )
                misses = "yes" if result[measure] > limit else "no"
                values = name, measure, f"{limit:.3f}", f"{best:.3f}", release, misses
                yield dict(zip(COLUMNS, values, strict=True))


def failures(rows: list[Row], results: dict[str, Result]) -> Iterator[str]:
    """Say what has gone wrong, and what should come off the list of misses."""
    for name in results.keys() - {row["case"] for row in rows}:
        yield f"{name} is not in {TABLE.name}; add it with --add."
    for row in (row for row in rows if row["case"] in results):
        result, what = results[row["case"]], f"{row['case']}, {row['measure']}"
        value, limit = result.get(row["measure"], np.nan), float(row["limit"])
        if row["misses"] == "no" and not round(value, 3) <= limit:
            yield (
                f"{what}: {value:.3f} is over the limit of {limit}. Release "
                f"{row['release']} reached {row['best_released']}."
            )
        if row["misses"] == "yes" and value < _MARGIN * limit:
            yield f"{what} is now {value:.3f}; set its misses to no in {TABLE.name}."


def added_misses(rows: list[Row], earlier: list[Row]) -> list[str]:
    """Name the misses that an earlier table had right."""
    right = {(row["case"], row["measure"]) for row in earlier if row["misses"] == "no"}
    return [
        f"{row['case']}, {row['measure']} was right before, and may not become a miss."
        for row in rows
        if row["misses"] == "yes" and (row["case"], row["measure"]) in right
    ]


def _committed_tables() -> Iterator[list[Row]]:
    def git(*words: str) -> str:
        done = subprocess.run(
            ["git", *words], cwd=TABLE.parent, capture_output=True, text=True
        )
        return done.stdout

    for commit in git("log", "--format=%H", "--", TABLE.name).split():
        yield read(git("show", f"{commit}:./{TABLE.name}"))


def summary(results: dict[str, Result]) -> str:
    """Return a table of how many cases of each lab are within each limit."""
    titles = "lab", "cases", *real.MEASURES, "with a doubt", "silent misses"
    lines = [f"| {' | '.join(titles)} |", "|" + " --- |" * len(titles)]
    for lab in (*dict.fromkeys(name.split("/")[0] for name in results), "all"):
        own = [x for name, x in results.items() if lab in (name.split("/")[0], "all")]
        met = (
            [x[m] <= x["limits"][m] for x in own if m in x and m in x["limits"]]
            for m in real.MEASURES
        )
        cells = [
            *(f"{sum(each)} of {len(each)}" if each else "" for each in met),
            sum(bool({"brain", "eog", "ecg"} & set(x["doubts"])) for x in own),
            sum(len(real.silent_misses(x["limits"], x, x["doubts"])) for x in own),
        ]
        lines.append(f"| {lab} | {len(own)} | {' | '.join(map(str, cells))} |")
    blinks = [x["eog left"] for x in results.values() if "eog left" in x["limits"]]
    if blinks:
        lines.append(
            f"\nOf evident blinks, {np.median(blinks):.3f} is left in the median."
        )
    return "\n".join(lines)


def main() -> int:
    """Run the command."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", help="only the cases that match, such as 'search/*'")
    add(
        "--add", action="store_true", help="run the releases on the cases that it lacks"
    )
    add("--jobs", type=int, default=-1)
    given = parser.parse_args()
    cases, rows = real.cases(names=given.names), read(TABLE.read_text(encoding="utf-8"))
    results = run(cases, given.jobs)
    if given.add:
        new = [case for case in cases if case.name not in {row["case"] for row in rows}]
        released = {each: run(new, given.jobs, each) for each in RELEASES}
        rows += new_rows({case.name: results[case.name] for case in new}, released)
        write(rows)
    wrong = [*failures(rows, results)]
    wrong += {line for old in _committed_tables() for line in added_misses(rows, old)}
    print(summary(results), "", *wrong, sep="\n")
    return int(bool(wrong))


if __name__ == "__main__":
    sys.exit(main())
