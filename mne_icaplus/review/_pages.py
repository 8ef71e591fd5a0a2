"""What the pages show that needs no samples, and so comes at once."""

from __future__ import annotations

import base64
from pathlib import Path

import numpy as np

from .. import viz
from ..artifacts import DEFAULT_CLASSES, OTHER, TABLE, ComponentLabels
from ..report import title_of
from ..study import (
    Entry,
    Outputs,
    Record,
    automatic_choice,
    chosen_of,
    differences,
    labels_of,
)

_IN_KEY_ORDER = dict.fromkeys([*DEFAULT_CLASSES, "muscle", *TABLE, OTHER])
CLASSES = {name: title_of(name) for name in _IN_KEY_ORDER}

_PLAUSIBLE = 0.25


def summary(entry: Entry, folder: Path) -> Record:
    """Describe a recording's cleaned files, and what its table asks beyond them."""
    found: Record = {
        "name": entry.name,
        "status": entry.status,
        "problems": [each for each in (entry.problem, entry.table_problem) if each],
        "doubts": [[title_of(topic), text] for topic, text in entry.doubts.items()],
        "reviewed": entry.is_reviewed,
        "opens": entry.record is not None,
    }
    if (record := entry.record) is None:
        return found
    applied = chosen_of(record)
    asked = entry.table.decisions if entry.table else applied
    is_incomplete = record.get("unfinished") or Outputs(folder / entry.name).missing(
        record
    )
    return {
        **found,
        "checked": record["doubts"] is not None,
        "applied": applied,
        "power": record["removed_power"]["total"],
        "notes": record["notes"],
        "chosen": asked,
        "n_overruled": len(differences(asked, automatic_choice(record))),
        "pending": asked != applied or bool(is_incomplete),
    }


def components(entry: Entry, folder: Path) -> Record:
    """Describe every component: the flagged and the close calls first."""
    assert entry.record is not None
    labels, automatic = labels_of(entry.record), automatic_choice(entry.record)
    asked = entry.table.decisions if entry.table else {}
    first = dict.fromkeys(
        [*automatic, *asked, *labels.close_calls, *labels.select(TABLE)]
    )
    maps = viz.Maps(Outputs(folder / entry.name).read_fit())
    return {
        "study": folder.name,
        "classes": CLASSES,
        "has_probabilities": entry.table is None or entry.table.has_probabilities,
        "sensors": maps.sensors.tolist(),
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
    return {
        "reason": labels.reasons[index],
        "likeliest": likeliest,
        "probability": scores[likeliest],
        "is_close_call": index in labels.close_calls,
        "suggested": likeliest if scores[likeliest] >= _PLAUSIBLE else label,
    }


def _map(maps: viz.Maps, index: int) -> Record:
    found: Record = {"weights": list(maps.largest(index, 6).items())}
    if maps.images is None:
        return found
    pixels = np.round(127 * maps.images[index]).astype(np.int8)
    return {**found, "map": base64.b64encode(pixels.tobytes()).decode()}
