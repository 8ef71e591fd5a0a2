"""The tables of the trials with a known truth."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from ._conditions import ARTIFACTS, BRAIN
from ._releases import RELEASES
from ._run import Record
from ._tables import (
    SIDES,
    by_side,
    count,
    mean,
    median_and_worst,
    methods_of,
    scores_of,
    show,
)
from ._trial import DEFAULT_CLASSES, summary

_DOUBTED = (*DEFAULT_CLASSES, "muscle")
_LOOK_ALIKES = ("spikes", "k_complexes", "delta")
_TIE_DB, _NOTABLE_DB = 0.1, 2
#: A class whose peak is under this, in the recording as given, cannot be seen.
_FAINT_UV = {"eog": 10, "ecg": 3, "line_noise": 0.5, "muscle": 5}

Cell = Callable[[list[Record]], str]


def error(record: Record, method: str = "ours") -> float:
    """Return a method's error in dB."""
    return scores_of(record, method)["error_db"]


def _left(record: Record, method: str = "ours") -> dict[str, float]:
    return (scores_of(record, method) or {}).get("left", {})


def _parts_of(record: Record, kind: str) -> list[str]:
    return [
        name for name in record["conditions"]["artifacts"] if ARTIFACTS[name][0] == kind
    ]


def has_work(record: Record) -> bool:
    """Tell whether a trial holds anything that was to be removed."""
    return any(_parts_of(record, kind) for kind in record["asked"])


def _with(records: Sequence[Record], method: str) -> list[Record]:
    return [each for each in records if has_work(each) and method in each["methods"]]


def is_lost(record: Record) -> bool:
    """Tell whether ICLabel's error is lower than ours."""
    return (
        "ICLabel" in record["methods"]
        and error(record) > error(record, "ICLabel") + _TIE_DB
    )


def _size(record: Record, kind: str) -> float:
    """Return a class's size in µV: as drawn, or less where the channels see less of it."""
    sizes = [
        min(record["conditions"][f"{name}_uv"], record["peaks"][name])
        for name in _parts_of(record, kind)
    ]
    return max(sizes, default=0)


def unowned(record: Record) -> list[str]:
    """List the classes asked for of which over 0.3 is left, with no doubt on that topic."""
    return [
        kind
        for kind in _DOUBTED
        if kind in record["asked"]
        and _size(record, kind) >= _FAINT_UV[kind]
        and abs(_left(record).get(kind, 0)) > 0.3
        and kind not in scores_of(record).get("doubts", {})
    ]


def false_doubts(record: Record) -> list[str]:
    """List the doubts on a class that was absent, or of which under 0.1 is left."""
    doubts = scores_of(record).get("doubts", {})
    return [
        kind
        for kind in _DOUBTED
        if kind in doubts and abs(_left(record).get(kind, 0)) < 0.1
    ]


def erased(record: Record) -> list[str]:
    """List the spikes, K-complexes and delta of which under 0.9 is kept."""
    return [name for name in _LOOK_ALIKES if _left(record).get(name, 1) < 0.9]


def spoilt(record: Record) -> bool:
    """Tell whether an artifact-free trial lost 1% of its power."""
    return (
        not record["conditions"]["artifacts"] and scores_of(record)["changed"] >= 0.01
    )


def _is_found(record: Record, kind: str) -> bool:
    return kind in scores_of(record).get("flagged", ())


def _gap(method: str, records: list[Record]) -> str:
    return mean(
        (error(each) - error(each, method) for each in _with(records, method)), "+.1f"
    )


def _mean_error(method: str, records: list[Record]) -> str:
    return mean(error(each, method) for each in _with(records, method))


def _lost(records: list[Record]) -> str:
    return count(map(is_lost, _with(records, "ICLabel")))


def _kept(layout: str, records: list[Record]) -> str:
    return count(
        not erased(each)
        for each in records
        if each["conditions"]["layout"] == layout
        and set(_LOOK_ALIKES) & set(_left(each))
    )


def _found(kind: str, least: float, records: list[Record]) -> str:
    return count(
        _is_found(each, kind) for each in records if _size(each, kind) >= least
    )


def _halved(kind: str, least: float, records: list[Record]) -> str:
    return count(
        abs(_left(each).get(kind, 0)) < 0.5
        for each in records
        if _size(each, kind) >= least
    )


def _free(records: list[Record]) -> list[Record]:
    return [each for each in records if not each["conditions"]["artifacts"]]


def _targets() -> Iterator[tuple[str, Cell, str]]:
    yield "mean error above the oracle's (dB)", partial(_gap, "oracle"), "1.5"
    yield "lost to ICLabel", _lost, "3%"
    yield (
        "error of alpha coherence, median (worst)",
        lambda rs: median_and_worst(
            (scores_of(r)["coherence_error"] for r in rs), False
        ),
        "",
    )
    yield (
        "over 0.3 of an artifact left, with no doubt on it",
        lambda rs: count(bool(unowned(r)) for r in rs),
        "3%",
    )
    yield (
        "a doubt on what is absent, or under 0.1",
        lambda rs: count(bool(false_doubts(r)) for r in rs),
        "10%",
    )
    for layout, target in (
        ("positions", "100%"),
        ("names", "100%"),
        ("neither", "95%"),
    ):
        yield (
            f"0.9 of spikes, K-complexes and delta kept: {layout}",
            partial(_kept, layout),
            target,
        )
    yield (
        "artifact-free, and 1% of the power lost",
        lambda rs: count(map(spoilt, _free(rs))),
        "0",
    )
    yield (
        "artifact-free: power lost, median (worst)",
        lambda rs: median_and_worst(
            (scores_of(r)["changed"] for r in _free(rs)), False
        ),
        "(0.01)",
    )
    for kind, what, least, target in (
        ("eog", "eyes", 60, "98%"),
        ("ecg", "hearts", 15, "95%"),
    ):
        yield (
            f"{what} of {least} µV or more: flagged",
            partial(_found, kind, least),
            target,
        )
        yield (
            f"{what} of {least} µV or more: under half left",
            partial(_halved, kind, least),
            "",
        )


def _errors_table(title: str, records: Sequence[Record]) -> None:
    rows = [
        [
            method,
            len(_with(records, method)),
            *by_side(records, partial(_mean_error, method)),
            *by_side(records, partial(_gap, method)),
        ]
        for method in methods_of(records)
        if method != "ZapLine"  # which is for the mains alone
    ]
    columns = ["method", "trials", *SIDES, *(f"ours less it, {side}" for side in SIDES)]
    show(
        f"{title}: mean error in dB, where there is something to remove", columns, rows
    )


def _share(method: str, part: str, records: list[Record]) -> str:
    is_brain = part not in ARTIFACTS
    shares = [
        _left(each, method)[part]
        for each in records
        if part in _left(each, method)
        and (is_brain or ARTIFACTS[part][0] in each["asked"])
    ]
    return median_and_worst(shares if is_brain else map(abs, shares), is_brain)


def _shares_table(title: str, records: Sequence[Record]) -> None:
    present = {name for each in records for name in each["peaks"]}
    parts = [
        name
        for kind in (*ARTIFACTS, *BRAIN)
        for name in sorted(present)
        if name.startswith(kind)
    ]
    others = [name for name in methods_of(records) if name not in ("ours", "uncleaned")]
    rows = [
        [
            part,
            *by_side(records, partial(_share, "ours", part)),
            *(_share(method, part, list(records)) for method in others),
        ]
        for part in parts
    ]
    columns = ["part", *(f"ours, {side}" for side in SIDES), *others]
    show(f"{title}: share left of each part, median (worst)", columns, rows)


def _groups(record: Record) -> Iterator[tuple[str, object]]:
    """Name the groups to which a trial belongs."""
    c = record["conditions"]
    for name in (
        "system",
        "background",
        "n_channels",
        "layout",
        "reference",
        "sfreq",
        "highpass",
    ):
        yield name, c[name]
    limit = next((each for each in (30, 90, 180) if c["seconds"] <= each), 600)
    yield "seconds, up to", limit
    yield "container", "Epochs" if c["epoch_seconds"] else "Raw"
    yield from ((name, c[name]) for name in ("eog_channels", "ecg_channel"))
    yield from (("with", name) for name in (*c["artifacts"], *c["brain"]))
    yield from (
        ("asked for", name) for name in record["asked"] if name not in DEFAULT_CLASSES
    )
    for part, name in (
        ("blinks", "blink_interval"),
        ("heart", "heart_rhythm"),
        ("spikes", "spike_pattern"),
    ):
        if part in record["peaks"]:
            yield name, c[name]


def _conditions_table(records: Sequence[Record]) -> None:
    groups: dict[str, dict[object, list[Record]]] = {}
    for record in filter(has_work, records):
        for name, level in _groups(record):
            groups.setdefault(name, {}).setdefault(level, []).append(record)
    rows = [
        [
            f"{name}: {level}",
            len(group),
            *(
                _mean_error(method, group)
                for method in ("uncleaned", "ICLabel", "oracle", "ours")
            ),
            *by_side(group, partial(_gap, "oracle")),
            _lost(group),
        ]
        for name, levels in groups.items()
        for level, group in sorted(levels.items())
    ]
    columns = ["condition", "trials", "uncleaned", "ICLabel", "oracle", "ours"]
    columns += [*(f"above the oracle, {side}" for side in SIDES), "lost to ICLabel"]
    show("Trials by condition: mean error in dB", columns, rows)


def faults(record: Record) -> list[str]:
    """List the targets that a trial misses."""
    found = ["crashed"] * ("crash" in record["methods"]["ours"])
    found += ["lost to ICLabel"] * (has_work(record) and is_lost(record))
    found += [f"{kind} left with no doubt" for kind in unowned(record)]
    found += [f"false doubt on {kind}" for kind in false_doubts(record)]
    found += [f"{name} erased" for name in erased(record)]
    found += ["artifact-free, and changed"] * spoilt(record)
    return found + [
        f"{kind} not flagged"
        for kind, least in (("eog", 60), ("ecg", 15))
        if _size(record, kind) >= least and not _is_found(record, kind)
    ]


def _worst_table(records: Sequence[Record]) -> None:
    worst = sorted(records, key=lambda each: error(each, "oracle") - error(each))[:10]
    methods = [
        name
        for name in ("uncleaned", "ICLabel", "oracle", "ours")
        if name in methods_of(records)
    ]
    rows = [
        [
            each["name"],
            "yes" if each["held_out"] else "",
            *(
                mean([error(each, name)] if name in each["methods"] else [])
                for name in methods
            ),
            ", ".join(faults(each)),
            summary(each["conditions"]),
        ]
        for each in worst
    ]
    show(
        "The ten trials furthest above the oracle; `--seed S --plot file.png` draws one",
        ["seed", "held out", *methods, "faults", "conditions, with sizes in µV"],
        rows,
    )


def _behind_table(records: Sequence[Record], release: str) -> None:
    def shares(record: Record, method: str) -> str:
        left = _left(record, method)
        return ", ".join(
            f"{name} {left[name]:.2f}" for name in record["peaks"] if name in left
        )

    rows = [
        [
            each["name"],
            "yes" if each["held_out"] else "",
            *(
                f"{error(each, name):.1f} dB; {shares(each, name)}"
                for name in ("ours", release)
            ),
            summary(each["conditions"]),
        ]
        for each in records
        if release in each["methods"]
        and error(each) > error(each, release) + _NOTABLE_DB
    ]
    show(
        f"Trials over {_NOTABLE_DB} dB behind release {release}: the error; each share left",
        ["seed", "held out", "ours", release, "conditions, with sizes in µV"],
        rows,
    )


def _seeds_table(records: Sequence[Record]) -> None:
    def seeds(fault: str, side: list[Record]) -> str:
        return " ".join(each["name"] for each in side if fault in faults(each))

    kinds = sorted({fault for each in records for fault in faults(each)})
    rows = [[fault, *by_side(records, partial(seeds, fault))] for fault in kinds]
    show("The seeds that miss each target", ["fault", *SIDES], rows)


def trial_tables(records: Sequence[Record]) -> None:
    """Print the tables of the random trials."""
    rows = [
        [name, *by_side(records, cell), target] for name, cell, target in _targets()
    ]
    show(f"Targets, on {len(records)} trials", ["", *SIDES, "target"], rows)
    _errors_table("Trials", records)
    _shares_table("Trials", records)
    _conditions_table(records)
    _worst_table(records)
    _behind_table(records, RELEASES[0])
    _seeds_table(records)


def muscle_tables(records: Sequence[Record]) -> None:
    """Print the tables of muscle on request."""
    _errors_table("Muscle (target: 4 under ICLabel, 8 under uncleaned)", records)
    _shares_table("Muscle (target: 0.9 of gamma kept)", records)
