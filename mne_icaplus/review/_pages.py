"""The JSON that the pages show from the records and tables, without reading samples."""

from __future__ import annotations

import base64
import hashlib
from numbers import Real
from pathlib import Path

import numpy as np

from .. import viz
from .._base import Array
from ..artifacts import CLOSE_CALL, DEFAULT_CLASSES, OTHER, TABLE, ComponentLabels
from ..cleaning import MEASURES
from ..report import title_of
from ..study import (
    MARKED_IN_INPUT,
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

# In the order of the number keys on a recording's page.
CLASSES = {name: title_of(name) for name in (*DEFAULT_CLASSES, "muscle", *TABLE, OTHER)}


def rounded(values: Array, decimals: int) -> list:
    """Return rounded numbers, with 0 for NaN."""
    return np.nan_to_num(values).round(decimals).tolist()


def decimals_for(spacing: float) -> int:
    """Return how many decimals are needed to draw traces with this spacing."""
    return 4 - int(np.log10(spacing))


def encode_image(values: Array) -> str:
    """Return values from -1 to 1 as a byte each, in base 64."""
    scaled = np.round(127 * np.nan_to_num(values).clip(-1, 1)).astype(np.int8)
    return base64.b64encode(scaled.tobytes()).decode()


def topography(topographies: viz.Topographies, index: int) -> Record:
    """Return a component's topography, or nothing without sensor positions."""
    images = topographies.images
    return {} if images is None else {"map": encode_image(images[index])}


def head_outline(topographies: viz.Topographies) -> Record:
    """Return what all topographies share: the sensors, and the area that they cover."""
    return {
        "sensors": topographies.sensors.tolist(),
        "coverage": encode_image(topographies.coverage),
    }


def key_of(name: str) -> str:
    """Name a recording in addresses, so that no path ever comes from the browser."""
    return hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:16]


def saved_choice(entry: Entry) -> Choice:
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
    applied, saved = applied_of(record), saved_choice(entry)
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
        "n_faults": sum(each.description != MARKED_IN_INPUT for each in applied.faults),
        "notes": record["notes"],
        "chosen": saved.chosen,
        "n_overruled": len(differences(saved.chosen, automatic_of(record).chosen)),
        "pending": saved != applied or bool(is_incomplete),
    }


def switches_and_faults(entry: Entry) -> Record:
    """Describe the decisions that are not on components."""
    assert entry.record is not None
    decisions, choices = (
        entry.decisions,
        (saved_choice(entry), applied_of(entry.record)),
    )
    is_any_whole = any(OTHER in each.chosen.values() for each in choices)
    names = [name for name in CLASSES if name != OTHER or is_any_whole]
    saved, applied = (
        {name: name in (*each.classes, *each.chosen.values()) for name in names}
        for each in choices
    )
    return {
        "switches": saved,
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
    """Describe every component: the artifacts and the close calls first."""
    assert entry.record is not None
    labels, automatic = labels_of(entry.record), automatic_of(entry.record).chosen
    saved = saved_choice(entry).chosen
    first = dict.fromkeys(
        [*automatic, *saved, *labels.close_calls, *labels.select(TABLE)]
    )
    topographies = viz.Topographies(Outputs(folder / entry.name).read_fit())
    return {
        "study": folder.name,
        "classes": CLASSES,
        "has_probabilities": not entry.decisions or entry.decisions.has_probabilities,
        **head_outline(topographies),
        "components": [
            {
                "index": index,
                "is_suspect": index in first,
                "automatic": automatic.get(index),
                **_classification(labels, index),
                "weights": list(topographies.largest(index, 6).items()),
                **topography(topographies, index),
            }
            for index in dict.fromkeys([*first, *range(len(labels))])
        ],
    }


def _classification(labels: ComponentLabels, index: int) -> Record:
    scores = {
        name: float(np.nan_to_num(row[index])) for name, row in labels.scores.items()
    }
    label = labels.labels[index]
    likeliest = label if label in scores else max(scores, key=scores.__getitem__)
    is_plausible = scores[likeliest] >= CLOSE_CALL
    return {
        "reason": labels.reasons[index],
        "likeliest": likeliest,
        "probability": scores[likeliest],
        "is_close_call": index in labels.close_calls,
        "is_plausible": is_plausible,
        "suggested": likeliest if is_plausible else label,
    }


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
    """Reject invalid times in the words of the page's form: "from" and "to"."""
    layout = entry.record and entry.record["recording"]
    if not layout or (fault.channel and fault.onset is None and fault.duration is None):
        return
    length, times = layout["n_samples"] / layout["sfreq"], (fault.onset, fault.duration)
    if times == (None, None):
        raise ValueError(
            'A fault cannot be added yet. Choose a channel, or fill in "from" and "to".'
        )
    if isinstance(fault.onset, Real) and isinstance(fault.duration, Real):
        start, stop = fault.onset, fault.onset + fault.duration
        if not 0 <= start < min(stop, length) or stop > length + 1:
            raise ValueError(
                f'A segment from {start:g} to {stop:g} s cannot be added. "From" must come '
                f'before "to", and both must lie between 0 and {length:g} s.'
            )
