"""Why a person should look at a recording first."""

from __future__ import annotations

from ...report import listed
from .._record import Record, chosen_of, labels_of

_MUCH_POWER = 0.8
_MANY_COMPONENTS = 0.25
_NEAR_THRESHOLD = 0.1  # its scores are margins, which crowd round one half
_GRAVE = ("apply", "fit")


def doubts_of(record: Record) -> dict[str, str]:
    """Return a sentence for each topic in doubt, the gravest first."""
    found = dict(_guessed(record) if record["doubts"] is None else record["doubts"])
    if record["convergence"] and not record["convergence"]["converged"]:
        found.setdefault("fit", "The fit did not converge.")
    if record.get("unfinished"):
        found["apply"] = "An apply was interrupted: run it again."
    first = ("stretches", *_GRAVE) if record["is_unusable"] else _GRAVE
    return {topic: found[topic] for topic in first if topic in found} | found


def weight_of(doubts: dict[str, str]) -> int:
    """Tell how early a recording is listed."""
    return sum(8 if topic in _GRAVE else 1 for topic in doubts)


def _guessed(record: Record) -> dict[str, str]:
    """Judge a record of format 1, whose result was never checked, by its amounts."""
    labels, n_removed, signs = labels_of(record), len(chosen_of(record)), []
    if (share := record["removed_power"]["total"]) > _MUCH_POWER:
        signs.append(f"{share:.0%} of the power was removed")
    if n_removed > _MANY_COMPONENTS * len(labels):
        signs.append(f"{n_removed} of {len(labels)} components were removed")
    scores = [labels.scores[name] for name in record["parameters"]["classes"]]
    for index, best in enumerate(map(max, zip(*scores, strict=True))):
        if abs(best - 0.5) < _NEAR_THRESHOLD:
            signs.append(f"component {index} is near a threshold")
    return {"brain": f"Look at the components: {listed(signs)}."} if signs else {}
