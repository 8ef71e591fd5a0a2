"""Who is set aside: a third of every set. Nothing is fitted or chosen on them."""

from __future__ import annotations

from typing import Any

_ICU = [(kind, n) for kind in ("SZ", "GPD", "LPD", "GRDA", "LRDA") for n in (1, 2)]

EVERYONE: dict[str, list[Any]] = {
    "eegmat": [0, 2, 3, 5, 6, 8, 9, 11, 12, 13, 15, 16, 17, 18, 19, 20],
    "eegmmidb": [1, 2, 3, 4, 5, 6, 7, 8, 17, 18, 19, 20],
    "emg": [1, 2, 3],
    "icu": _ICU,
    "ssvep": [1, 2, 3, 5, 6],
    "p300": [1, 2],
    "infants": [8, 68, 81, 92, 99],
    "field": [1, 2, 3, 4, 5, 6],
    "children": "v3p v15p v20p v33p v151 v219 v300 v302 v305 v309".split(),
    "search": [1, 4],
    "search_ica": [(person, run) for person in (1, 2) for run in (3, 4, 5)],
    "dual_task": [1, 3],
    "bci": ["P300", "T1"],
    "oddball": [1, 25],
}
HELD_OUT: dict[str, list[Any]] = {
    "eegmat": [16, 17, 18, 19, 20],
    "eegmmidb": [17, 18, 19, 20],
    "emg": [3],
    "icu": [("SZ", 2), ("LPD", 2), ("GRDA", 2)],
    "ssvep": [3, 6],
    "p300": [2],
    "infants": [92, 99],
    "field": [3, 6],
    "children": ["v33p", "v219", "v309"],
}
#: The eegmat people whose ECG channel shows no beats.
WITHOUT_BEATS = (2, 13)


def is_held_out(seed: int) -> bool:
    """Tell whether a seed draws held-out people only, or else development people only."""
    return seed % 3 == 2


def people(dataset: str, held_out: bool) -> list[Any]:
    """List one side of a set."""
    return [who for who in EVERYONE[dataset] if (who in HELD_OUT[dataset]) == held_out]
