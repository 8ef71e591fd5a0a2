"""Two versions of the cleaning, case by case."""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ._run import Record
from ._tables import SIDES, by_side, count, mean, show
from ._tables_outcomes import measures_of, value
from ._tables_trials import error, faults, has_work
from ._trial import summary

_NOTABLE_DB, _NOTABLE_SHARE = 1, 0.01
Saved = dict[tuple[str, str], Record]


def save(records: Sequence[Record], path: Path) -> None:
    """Write the scores of a run."""
    path.write_text(json.dumps({"records": records}))


def load(path: Path) -> Saved:
    """Read the scores of a run."""
    saved = json.loads(path.read_text())
    return {(each["section"], each["name"]): each for each in saved["records"]}


def _change(record: Record) -> float:
    return error(record) - error(record["before"])


def _new_faults(record: Record, old: Record) -> list[str]:
    return [fault for fault in faults(record) if fault not in faults(old)]


def _moved(sign: int, records: list[Record]) -> str:
    return count(sign * _change(each) > _NOTABLE_DB for each in records)


def _compare_trials(section: str, pairs: list[Record]) -> None:
    cells = {
        "mean change of the error (dB)": lambda rs: mean(
            map(_change, filter(has_work, rs)), "+.2f"
        ),
        f"better by {_NOTABLE_DB} dB": partial(_moved, -1),
        f"worse by {_NOTABLE_DB} dB": partial(_moved, 1),
        "with a fault mended": lambda rs: count(
            bool(_new_faults(r["before"], r)) for r in rs
        ),
        "with a new fault": lambda rs: count(
            bool(_new_faults(r, r["before"])) for r in rs
        ),
    }
    rows = [[name, *by_side(pairs, cell)] for name, cell in cells.items()]
    show(f"{section}, against the saved run", ["", *SIDES], rows)
    rows = [
        [
            each["name"],
            "yes" if each["held_out"] else "",
            f"{error(each['before']):.1f}",
            f"{error(each):.1f}",
            ", ".join(_new_faults(each, each["before"])),
            summary(each["conditions"]),
        ]
        for each in sorted(pairs, key=_change, reverse=True)
        if _change(each) > _NOTABLE_DB or _new_faults(each, each["before"])
    ]
    columns = [
        "seed",
        "held out",
        "before (dB)",
        "now (dB)",
        "new faults",
        "conditions",
    ]
    show(f"{section}: worse, or newly lost", columns, rows)


def _compare_real(pairs: list[Record]) -> None:
    rows = []
    for each in pairs:
        for measure in measures_of([each]):
            old, new = (
                value(record, "ours", measure) for record in (each["before"], each)
            )
            if np.isfinite(old - new) and abs(new - old) > _NOTABLE_SHARE * (
                100 if "(" in measure else 1
            ):
                verdict = "better" if (new > old) == ("kept" in measure) else "worse"
                rows.append(
                    [
                        each["section"],
                        each["name"],
                        measure,
                        f"{old:.3f}",
                        f"{new:.3f}",
                        verdict,
                    ]
                )
    show(
        "Real recordings that changed",
        ["section", "", "measure", "before", "now", ""],
        rows,
    )


def compare(records: Sequence[Record], saved: Saved) -> None:
    """Print what changed, on the cases that both runs have. Both face this run's peers."""
    pairs = []
    for each in records:
        old = saved.get((each["section"], each["name"]), {})
        if old.get("input") == each["input"] and "ours" in old["methods"]:
            methods = each["methods"] | {"ours": old["methods"]["ours"]}
            pairs.append(each | {"before": each | {"methods": methods}})
    print(
        f"\n{len(pairs)} of {len(records)} cases are in the saved run, with the same input."
    )
    for section in ("trials", "muscle"):
        if own := [each for each in pairs if each["section"] == section]:
            _compare_trials(section, own)
    _compare_real([each for each in pairs if "conditions" not in each])
