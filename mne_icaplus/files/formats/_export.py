"""Write a further format, read it back, and keep it only if it holds the recording."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import mne

from ...plugin import RawOrEpochs
from .._notes import collect_mne_warnings
from ._brainvision import marker_name, write_brainvision
from ._comparison import compare
from ._edf import write_edf
from ._eeglab import write_eeglab
from ._readers import read_file


class Refusal(ValueError):
    """A format cannot hold a recording; the message says why."""


@dataclass(frozen=True)
class Format:
    """One row of the table of formats."""

    title: str
    extensions: tuple[str, ...]  # the first is the one to open
    package: str
    write: Callable[[RawOrEpochs, Path], list[str]]
    spelling: Callable[[str], str] = str  # of an annotation, as it is read back


EXPORTS = {
    "edf": Format("EDF", (".edf",), "edfio", write_edf),
    "eeglab": Format("EEGLAB's .set", (".set",), "eeglabio", write_eeglab),
    "brainvision": Format(
        "BrainVision",
        (".vhdr", ".vmrk", ".eeg"),
        "pybv",
        write_brainvision,
        marker_name,
    ),
}


def export(inst: RawOrEpochs, stem: Path, name: str) -> list[str]:
    """Write ``stem`` plus the format's extension, and return notes on any difference.

    If the format cannot hold the recording, leave no file and raise a `Refusal`.
    """
    form = EXPORTS[name]
    paths = [stem.with_name(stem.name + each) for each in form.extensions]
    warned: list[str] = []
    try:
        if not isinstance(inst, mne.io.BaseRaw) and name != "eeglab":
            raise ValueError("It cannot hold epochs, as eeglab can.")
        with collect_mne_warnings(warned):
            notes = form.write(inst, paths[0])
        with mne.utils.use_log_level("error"):
            notes += compare(inst, read_file(paths[0]), form.title, form.spelling)
    except Exception as error:  # a writer or a reader can fail anywhere
        for path in paths:
            path.unlink(missing_ok=True)
        if isinstance(error, OSError) and error.errno is not None:
            raise  # the disk's fault, not the format's
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise Refusal(f"{cause}.") from error
    return notes + [f"On writing {form.title}: {each}" for each in warned]


def left_out(inst: RawOrEpochs, name: str) -> list[str]:
    """Return a note on what the FIF says that the format has no place for."""
    info, is_raw = inst.info, isinstance(inst, mne.io.BaseRaw)
    marks = inst.annotations.description if inst.annotations else ()
    renamed = [str(m) for m in marks if EXPORTS[name].spelling(str(m)) != m]
    absent = {
        f"the bad channels ({', '.join(info['bads'])})": info["bads"],
        "the channels' types": set(inst.get_channel_types()) != {"eeg"}
        and (name != "eeglab" or not is_raw),
        "the projectors that are not yet applied": not all(
            each["active"] for each in info["projs"]
        ),
        "the annotations": not is_raw and len(marks),
        "the epochs' metadata": getattr(inst, "metadata", None) is not None,
    }
    notes = []
    if listed := [what for what, is_there in absent.items() if is_there]:
        notes.append(
            f"The FIF has, and {EXPORTS[name].title} lacks, {'; '.join(listed)}."
        )
    if bad := [each for each in renamed if each.lower().startswith("bad")]:
        notes.append(
            f"MNE reads {bad[0]} back from {EXPORTS[name].title} as "
            f"{EXPORTS[name].spelling(bad[0])}, which it does not reject, unless you pass "
            "ignore_marker_types=True."
        )
    return notes
