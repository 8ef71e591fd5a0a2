"""What the pages show that needs no samples, and so comes at once."""

from __future__ import annotations

import hashlib
from numbers import Real
from pathlib import Path

import numpy as np

from .. import viz
from ..artifacts import DEFAULT_CLASSES, OTHER, TABLE, ComponentLabels
from ..cleaning import MEASURES
from ..report import title_of
from ..study import (
    GIVEN,
    PARTICIPANTS,
    Choice,
    Entry,
    Exclusions,
    Fault,
    Outputs,
    Record,
    applied_of,
    automatic_of,
    columns_of,
    differences,
    labels_of,
)
from ._encoding import head_of, pixels

_IN_KEY_ORDER = dict.fromkeys([*DEFAULT_CLASSES, "muscle", *TABLE, OTHER])
CLASSES = {name: title_of(name) for name in _IN_KEY_ORDER}

PLAUSIBLE = 0.2  # a lower probability is not even a close call


def key_of(name: str) -> str:
    """Name a recording in addresses, so that no path ever comes from the browser."""
    return hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:16]


def asked_of(entry: Entry) -> Choice:
    """Return what the tables ask for; if one is unusable, what was last applied."""
    assert entry.record is not None
    return entry.decisions.choice if entry.decisions else applied_of(entry.record)


def summary(entry: Entry, folder: Path) -> Record:
    """Describe a recording's cleaned files, and what its tables ask beyond them."""
    found: Record = {
        "key": key_of(entry.name),
        "name": entry.name,
        "status": entry.status,
        "problems": [each for each in (entry.problem, entry.table_problem) if each]
        + (entry.decisions.warnings if entry.decisions else []),
        "quality": entry.quality,
        "group": entry.member and entry.member.group,
        "exclusion": entry.exclusion,
        "doubts": [[title_of(topic), text] for topic, text in entry.doubts.items()],
        "reviewed": entry.is_reviewed,
        "opens": entry.record is not None,
    }
    if (record := entry.record) is None:
        return found
    applied, asked = applied_of(record), asked_of(entry)
    is_incomplete = record.get("unfinished") or Outputs(folder / entry.name).missing(
        record
    )
    amounts = dict(record["removed_power"])
    return {
        **found,
        "checked": record["doubts"] is not None,
        "runs": [{"key": key_of(name), "name": name} for name in entry.runs],
        "mode": record["parameters"]["mode"],
        "repair": bool(record["parameters"].get("repair")),
        "bursts": record["parameters"].get("bursts", "keep"),
        "applied": applied.chosen,
        "power": amounts.pop("total"),
        "amounts": amounts,
        # Earlier releases gave no amount to a class without a component.
        "has_all_amounts": record["format_version"] > 2,
        "conditions": record["conditions"],
        "n_faults": sum(each.description != GIVEN for each in applied.faults),
        "notes": record["notes"],
        "chosen": asked.chosen,
        "n_overruled": len(differences(asked.chosen, automatic_of(record).chosen)),
        "pending": asked != applied or bool(is_incomplete),
    }


def switches_and_faults(entry: Entry) -> Record:
    """Describe the decisions that are not on components."""
    assert entry.record is not None
    decisions, choices = entry.decisions, (asked_of(entry), applied_of(entry.record))
    is_any_whole = any(OTHER in each.chosen.values() for each in choices)
    names = [name for name in CLASSES if name != OTHER or is_any_whole]
    asked, applied = (
        {name: name in (*each.classes, *each.chosen.values()) for name in names}
        for each in choices
    )
    return {
        "switches": asked,
        "applied_switches": applied,
        "can_edit_faults": bool(decisions and decisions.can_edit_faults),
        "faults": [
            {"id": index, **vars(fault), "is_bad": is_bad, "is_found": is_found}
            for index, (fault, is_bad, is_found) in enumerate(
                decisions.fault_rows if decisions else ()
            )
        ],
    }


def components(entry: Entry, folder: Path) -> Record:
    """Describe every component: the flagged and the close calls first."""
    assert entry.record is not None
    labels, automatic = labels_of(entry.record), automatic_of(entry.record).chosen
    asked = asked_of(entry).chosen
    first = dict.fromkeys(
        [*automatic, *asked, *labels.close_calls, *labels.select(TABLE)]
    )
    maps = viz.Maps(Outputs(folder / entry.name).read_fit())
    return {
        "study": folder.name,
        "classes": CLASSES,
        "has_probabilities": not entry.decisions or entry.decisions.has_probabilities,
        **head_of(maps),
        "components": [
            {
                "index": index,
                "is_suspect": index in first,
                "automatic": automatic.get(index),
                **_verdict(labels, index),
                **_map(maps, index),
            }
            for index in dict.fromkeys([*first, *range(len(labels))])
        ],
    }


def _verdict(labels: ComponentLabels, index: int) -> Record:
    scores = {
        name: float(np.nan_to_num(row[index])) for name, row in labels.scores.items()
    }
    label = labels.labels[index]
    likeliest = label if label in scores else max(scores, key=scores.__getitem__)
    is_plausible = scores[likeliest] >= PLAUSIBLE
    return {
        "reason": labels.reasons[index],
        "likeliest": likeliest,
        "probability": scores[likeliest],
        "is_close_call": index in labels.close_calls,
        "is_plausible": is_plausible,
        "suggested": likeliest if is_plausible else label,
    }


def _map(maps: viz.Maps, index: int) -> Record:
    found: Record = {"weights": list(maps.largest(index, 6).items())}
    if maps.images is None:
        return found
    return {**found, "map": pixels(maps.images[index])}


def selection(entries: list[Entry], folder: Path) -> Record:
    """Describe the measures of quality, the rules of exclusion, and the possible groups."""
    rules, columns = {}, []
    problem = next((each.selection_problem for each in entries), "")
    try:
        rules = Exclusions(folder, (each.name for each in entries)).rules
        columns = columns_of(path) if (path := folder / PARTICIPANTS).is_file() else []
    except (OSError, ValueError) as error:
        problem = problem or str(error)
    return {
        "measures": dict(MEASURES) if any(each.quality for each in entries) else {},
        "rules": [[str(rule), reason] for rule, reason in rules.items()],
        "columns": columns,
        "problem": problem,
    }


def check_times(entry: Entry, fault: Fault) -> None:
    """Refuse a stretch in the words of the form, which asks for its two ends."""
    layout = entry.record and entry.record["recording"]
    if not layout or (fault.channel and fault.onset is None and fault.duration is None):
        return
    length, times = layout["n_samples"] / layout["sfreq"], (fault.onset, fault.duration)
    if times == (None, None):
        raise ValueError(
            'This cannot be added. Choose a channel, or fill in "from" and "to".'
        )
    if isinstance(fault.onset, Real) and isinstance(fault.duration, Real):
        start, stop = fault.onset, fault.onset + fault.duration
        if not 0 <= start < min(stop, length) or stop > length + 1:
            raise ValueError(
                f'A stretch from {start:g} to {stop:g} s cannot be added. "From" must come '
                f'before "to", and both must lie between 0 and {length:g} s.'
            )
