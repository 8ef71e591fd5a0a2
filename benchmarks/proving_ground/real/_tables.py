"""The tables of the real cases: by method, by lab, and every miss by name."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._releases import RELEASES
from .._run import Record
from .._tables import NOTHING, count, median_and_worst, methods_of, scores_of, show
from ._targets import WORRIES, misses, plain, silent_misses

_MEASURES = ("ecg left", "eog left", "loudest", "changed", "alpha lost", "mains left")


def _misses(record: Record, method: str = "ours") -> list[str]:
    return misses(record["limits"], scores_of(record, method))


def _figures(measure: str, method: str, records: Sequence[Record]) -> str:
    """Write how many cases meet a measure's limit, then the median (the worst)."""
    own = [
        each
        for each in records
        if measure in each["limits"] and measure in scores_of(each, method)
    ]
    if not own:
        return NOTHING
    met = sum(measure not in _misses(each, method) for each in own)
    values = (scores_of(each, method)[measure] for each in own)
    return f"{met} of {len(own)}; {median_and_worst(values, False)}"


def _silent(record: Record, method: str = "ours") -> list[str]:
    return silent_misses(record["limits"], scores_of(record, method))


def _row(method: str, records: Sequence[Record]) -> list[str]:
    records = [each for each in records if method in each["methods"]]
    doubts = [scores_of(each, method).get("doubts", {}) for each in records]
    return [
        str(len(records)),
        *(_figures(measure, method, records) for measure in _MEASURES),
        count(bool(set(each) & set(WORRIES)) for each in doubts)
        if method in ("ours", *RELEASES[:1])
        else NOTHING,
        count(bool(_silent(each, method)) for each in records if plain(each["limits"])),
    ]


def _grouped(
    title: str, records: Sequence[Record], group_of: Callable[[Record], str]
) -> None:
    groups: dict[str, list[Record]] = {}
    for record in records:
        groups.setdefault(group_of(record), []).append(record)
    _summary(title, [[name, *_row("ours", own)] for name, own in groups.items()])


def _summary(title: str, rows: list[list[str]]) -> None:
    columns = ["", "cases", *_MEASURES, "brain, eog or ecg doubt", "silent misses"]
    show(f"{title}: cases within the target; median (worst)", columns, rows)


def _winners(record: Record, measure: str) -> list[str]:
    """List the others that meet a target, without harm that we did not do."""
    harms = {"loudest", "changed", "alpha lost"} - set(_misses(record))
    return [
        f"{method} {scores[measure]:.2f}"
        for method, scores in record["methods"].items()
        if method not in ("ours", "uncleaned")
        and measure in scores
        and not {measure, *harms} & set(_misses(record, method))
    ]


def _misses_table(records: Sequence[Record]) -> None:
    rows = [
        [
            each["name"],
            "yes" if each["held_out"] else "",
            measure,
            f"{scores_of(each)[measure]:.3g}",
            "silent" if measure[:3] in _silent(each) else "",
            ", ".join(_winners(each, measure)),
        ]
        for each in records
        for measure in _misses(each)
    ]
    columns = ["case", "held out", "measure", "ours", "", "who gets it right"]
    show("Where another is right and we are wrong", columns, (r for r in rows if r[-1]))
    show("Where nobody is right", columns[:-1], (r[:-1] for r in rows if not r[-1]))
    if rows:
        print(
            "\n`python benchmarks/proving_ground --case NAME --plot a.png` draws one."
        )


def _cell(record: Record, measure: str) -> str:
    figure = scores_of(record).get(measure, np.nan)
    if np.isnan(figure):
        return NOTHING
    is_faint = measure not in record["limits"]
    return f"{figure:.3f}{' (faint)' * is_faint}"


def real_tables(records: Sequence[Record], each_case: bool) -> None:
    """Print the tables."""
    for title, held_out in (("development", False), ("held-out", True)):
        side = [each for each in records if each["held_out"] == held_out]
        methods = [name for name in methods_of(side) if name != "uncleaned"]
        _summary(
            f"Real recordings, {title} people",
            [[method, *_row(method, side)] for method in methods],
        )
    _grouped("Ours, by lab", records, lambda each: each["lab"])
    _grouped("Ours, by variant", records, lambda each: each["variant"])
    _misses_table(records)
    if each_case:
        rows = [
            [
                each["name"],
                *map(partial(_cell, each), _MEASURES),
                ", ".join(scores_of(each).get("doubts", ())),
                f"{scores_of(each).get('seconds', np.nan):.1f}",
            ]
            for each in records
        ]
        show("Ours, by case", ["", *_MEASURES, "doubts", "CPU seconds"], rows)
