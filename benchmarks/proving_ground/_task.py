"""One recording to clean, as every method gets it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ._trial import DEFAULT_CLASSES, Recording, Trial

Scores = dict[str, Any]


@dataclass
class Task:
    """A recording, what to remove, and how to score the result.

    Our cleaning gets ``inst`` and ``classes`` only. The peers also get the channels'
    true names, the electrodes' positions and the mains frequency. ``measured_by``
    names the files whose change makes cached scores stale. With ``keeps_outputs``, the
    others' samples are cached too, so that a new measure need not run them again.

    Any ``variations`` of the recording are cleaned too, and ``measure`` gets their
    outputs after that of ``inst``. ``of_cleaning`` scores our ``Cleaning`` itself.
    """

    inst: Recording
    measure: Callable[..., Scores]
    true_names: list[str]
    electrodes: dict[str, np.ndarray]
    mains_hz: float | None = None
    classes: tuple[str, ...] = DEFAULT_CLASSES
    trial: Trial | None = None
    facts: dict[str, Any] = field(default_factory=dict)
    measured_by: tuple[str, ...] = ("measures.py",)
    keeps_outputs: bool = False
    variations: Sequence[Recording] = ()
    of_cleaning: Callable[[Any], Scores] | None = None
    mode: str = "targeted"

    def varied(self) -> list[Task]:
        """Return a task for each variation."""
        return [replace(self, inst=each, variations=()) for each in self.variations]

    @property
    def picks(self) -> np.ndarray:
        """The channels to clean, which come first."""
        return np.arange(len(self.true_names))

    def holding(self, data: np.ndarray) -> Recording:
        """Return a copy of the recording with these samples in those channels."""
        return self.inst.copy().apply_function(
            lambda _: data, self.picks, channel_wise=False
        )


@dataclass(frozen=True)
class Case:
    """A task that is not yet loaded. ``build`` gives None if it has nothing to test.

    The methods in ``without`` are not run on it.
    """

    section: str
    name: str
    held_out: bool
    build: Callable[[], Task | None]
    without: tuple[str, ...] = ()
