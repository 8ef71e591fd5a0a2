"""What is needed only to read the outputs of earlier releases.

Record format N was written by release 0.N. Formats 1 and 2 store neither the faults nor
the fitted artifact models, and come with the table of components only.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np

from ..report import listed
from ._sheet import tsv_bytes


def upgrade_record(record: dict[str, Any]) -> dict[str, Any]:
    """Add the keys that an earlier format lacks. None means that it was not recorded."""
    parameters = {
        "picks": [],
        "repair": False,
        "join_runs": False,
        "close_calls": "decide",
        "bursts": "keep",
    }
    # Before format 4, two facts were stored only in the wording of notes and doubts.
    openings = ("The repair ", "There was nothing to repair", "Too small to doubt: ")
    segments = (record.get("doubts") or {}).get("stretches", "")
    defaults = {
        # Added in format 2
        "doubts": None,
        "refused": {},
        "file_notes": [],
        # Added in format 3
        "recording": None,
        "faults": None,
        "repair": None,
        "runs": [],
        "uncleaned_seconds": None,
        "conditions": {},
        "removed_classes": record.get("parameters", {}).get("classes", []),
        "fitted": {
            "format_version": record["format_version"],
            "mne_icaplus": record.get("versions", {}).get("mne_icaplus"),
        },
        # Added in format 4
        "quality": {},
        "rank": {},
        "is_fit_filtered": None,
        "removal_notes": [n for n in record.get("notes", []) if n.startswith(openings)],
        "is_unusable": "mostly unusable" in segments,
    }
    record = _with_defaults(record, defaults)
    record["parameters"] = _with_defaults(record.get("parameters", {}), parameters)
    return record


def _with_defaults(stored: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    return stored | {key: defaults[key] for key in defaults if key not in stored}


def format_3_classes_table(classes: Collection[str]) -> bytes:
    """Return ``classes.tsv`` as release 0.3 wrote it, to tell whether it was edited."""
    titles = {
        "line_noise": "Mains",
        "eog": "Eyes",
        "ecg": "Heart",
        "ch_noise": "Channel",
        "muscle": "Muscle",
    }
    rows = [(name, titles[name], "yes" if name in classes else "no") for name in titles]
    return tsv_bytes([("class", "description", "remove"), *rows])


def infer_fit_filter(
    record: dict[str, Any], highpass: float | None, has_drift: bool | None
) -> bool | None:
    """Tell whether a fit of format 1 to 3 used high-pass filtered data; None if unknown.

    Release 0.1 filtered unless ``highpass``, from the input's info, was 1 Hz or more.
    Later releases filtered if the data drifted. Today's test, ``has_drift``, is the one
    of release 0.3 if it reads the same data: a single run, with the faults as found.
    """
    version, faults = record["fitted"]["format_version"], record["faults"]
    if version == 1:
        return (highpass or 0) < 1
    if version == 3 and not record["runs"] and faults["applied"] == faults["found"]:
        return has_drift
    return None


def infer_doubts(record: dict[str, Any]) -> dict[str, str]:
    """Return doubts for format 1, which has none, from how much was removed."""
    labels, signs = record["labels"], []
    n_removed, n_components = len(record["removed_components"]), len(labels["labels"])
    if (share := record["removed_power"]["total"]) > 0.8:
        signs.append(f"{share:.0%} of the power was removed")
    if n_removed > n_components / 4:
        signs.append(f"{n_removed} of {n_components} components were removed")
    scores = (
        np.array(labels["scores"][name], float)
        for name in record["parameters"]["classes"]
    )
    for index, best in enumerate(map(max, zip(*scores, strict=True))):
        if abs(best - 0.5) < 0.1:  # these scores are margins, which cluster near 0.5
            signs.append(f"component {index} is close to a threshold")
    if not signs:
        return {}
    return {
        "brain": f"Brain activity may have been removed: {listed(signs)}. Check the "
        "components."
    }
