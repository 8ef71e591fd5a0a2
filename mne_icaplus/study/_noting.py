"""Enter in a record what a cleaning did, and say it in a line."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import asdict

from ..cleaning import Cleaning
from ..plugin import RawOrEpochs, Samples
from ..report import listed
from ._conditions import removed_by_condition
from ._outputs import refusal
from ._record import FORMAT_VERSION, Record, package_versions
from .decisions import Choice, given_bads, itemise
from .summary import without_components


def note_removal(
    record: Record, original: RawOrEpochs, result: Cleaning, choice: Choice
) -> None:
    """Bring a record up to date, and to this release's format."""
    if stored := record["faults"]:
        found, applied = stored["found"], choice.faults
    else:
        applied = (*given_bads(original), *itemise(result.faults, original))
        found = [asdict(each) for each in applied]
    record.pop("unfinished", None)
    record |= {
        "format_version": FORMAT_VERSION,
        "versions": package_versions(),
        "recording": {
            "ch_names": original.ch_names,
            "sfreq": original.info["sfreq"],
            "n_samples": Samples(original, ()).n_samples,
            "highpass": original.info["highpass"],
            "lowpass": original.info["lowpass"],
        },
        "is_fit_filtered": record.get("is_fit_filtered", result._is_fit_filtered),
        "quality": result.quality,
        "rank": result.rank,
        "removed_components": {str(i): name for i, name in choice.chosen.items()},
        "removed_classes": list(choice.classes),
        "removed_power": result.removed,
        "conditions": removed_by_condition(
            original, result.inst, result.ica.ch_names, applied
        ),
        "faults": {
            "found": found,
            "applied": [asdict(each) for each in applied],
            "bad_share": result.faults.bad_share(original),
            "whole": result.faults.to_dict(),
        },
        "repair": result._repair and result._repair.to_dict(),
        "uncleaned_seconds": result._uncleaned,
        "removal_notes": list(result._removal_notes),
        "is_unusable": result._is_unusable,
        "doubts": dict(result.doubts),
    }


def summary(record: Record) -> str:
    """Say what was removed."""
    parts = [f"{i} ({name})" for i, name in record["removed_components"].items()]
    if others := without_components(record):
        parts.append(f"{listed(others)} without a component")
    fit, runs = record["convergence"], record["runs"]
    return (
        f"Removed {', '.join(parts) or 'nothing'}: "
        f"{record['removed_power']['total']:.1%} of the power."
        + (" The fit did not converge." if fit and not fit["converged"] else "")
        + (f" One fit for {listed(runs)}." if runs else "")
    )


def verdict(
    status: str, message: str, record: Record, known: Container[str] = ()
) -> tuple[str, str]:
    """Add the doubts and refusals. A refusal is a failure, unless it is ``known``."""
    if record["doubts"]:
        message += f" Doubtful, look at this one: {', '.join(record['doubts'])}."
    refusals = [refusal(*each) for each in record["refused"].items()]
    is_failure = any(name not in known for name in record["refused"])
    return "failed" if is_failure else status, " ".join([*refusals, message])
