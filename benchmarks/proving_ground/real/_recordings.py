"""The real recordings, by lab, and what is known of each before any cleaning."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import mne

from mne_icaplus import datasets

from .._people import EVERYONE, HELD_OUT
from . import _loaders

_FP = ("Fp1", "Fp2")


@dataclass(frozen=True)
class Lab:
    """One set of recordings.

    Attributes
    ----------
    load : callable
        Gives the recording of one of the set's people.
    spelling : str
        Writes a person's name.
    mains_hz : float | None
        The frequency of the mains, unless it was filtered out.
    forehead : tuple of str
        The channels nearest the eyes. None is given where blinks cannot be judged:
        the cap is posterior, the eyes are closed, or frontal discharges mimic them.
    keeps_reference : bool
        Whether blinks are judged under the lab's own reference. The median of the
        channels would cancel them, since most of these channels are frontal.
    """

    load: Callable[..., mne.io.BaseRaw]
    spelling: str
    mains_hz: float | None
    forehead: tuple[str, ...] = ()
    keeps_reference: bool = False


LABS = {
    "faces": Lab(datasets.load_faces, "s01", None, ("C16", "C17", "C2", "C18")),
    "meg": Lab(partial(datasets.load_meg, "sample"), "sample", 60, ("EOG 061",)),
    "infants": Lab(datasets.load_infant, "{}", None),
    "children": Lab(datasets.load_child, "{}", 50, _FP),
    "field": Lab(datasets.load_field, "{}", None, ("AF3", "AF4")),
    "movement": Lab(datasets.load_movement, "sample", None, _FP),
    "eegmmidb": Lab(datasets.load_eegmmidb, "S{:03}", 60, _FP),
    "eegmat": Lab(datasets.load_eegmat, "{}", None, _FP),
    "eeglab": Lab(datasets.load_eeglab, "sample", 60, ("FPz",)),
    "clinical": Lab(datasets.load_clinical, "sample", 50, _FP),
    "consumer": Lab(datasets.load_openbci, "sample", 60, ("EXG0", "EXG1")),
    "icu": Lab(datasets.load_icu, "{}{}", 60),
    "ssvep": Lab(datasets.load_ssvep, "{}", 50),
    "p300": Lab(datasets.load_p300, "{}", None),
    "search": Lab(_loaders.load_search, "{}", None, ("Fpz",)),
    "search_ica": Lab(_loaders.load_lab_epochs, "{}.{}", None, ("Fpz",)),
    "dual_task": Lab(_loaders.load_dual_task, "S{}", None, ("AF3", "AF4"), True),
    "bci": Lab(_loaders.load_bci, "{}", 60, ("F3", "F4"), True),
    # Its blinks are on Fp1 and "O2", and not on "Fp2": the published order may be wrong.
    "moving": Lab(_loaders.load_moving, "sample", None, ("Fp1",)),
    "oddball": Lab(_loaders.load_oddball, "{}", 50, ("EOG",), True),
    "invaders": Lab(_loaders.load_invaders, "sample", None),
    "standing": Lab(_loaders.load_standing, "sample", None, ("F3", "F4"), True),
    "neonates": Lab(_loaders.load_neonate, "sample", None),
}


@dataclass(frozen=True)
class Source:
    """One person's recording, as its lab published it."""

    lab: str
    person: str
    held_out: bool
    arguments: tuple[Any, ...]

    @property
    def name(self) -> str:
        """The lab and the person, as in ``infants/81``."""
        return f"{self.lab}/{self.person}"

    def load(self) -> mne.io.BaseRaw:
        """Return a copy with only its EEG and MEG, followed by any EOG and ECG."""
        return _read(self).copy()


@lru_cache(maxsize=1)  # a recording's variants are run one after another
def _read(source: Source) -> mne.io.BaseRaw:
    raw = LABS[source.lab].load(*source.arguments)
    return raw.pick(
        [
            *mne.pick_types(raw.info, meg=True, eeg=True, exclude=()),
            *mne.pick_types(raw.info, eog=True, ecg=True, exclude=()),
        ]
    )


def sources(lab: str) -> Iterator[Source]:
    """List a lab's recordings. A lab with one person has nobody to hold out."""
    for who in EVERYONE.get(lab, [()]):
        arguments = who if isinstance(who, tuple) else (who,)
        person = LABS[lab].spelling.format(*arguments)
        yield Source(lab, person, who in HELD_OUT.get(lab, ()), arguments)
