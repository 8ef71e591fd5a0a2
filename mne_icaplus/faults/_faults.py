"""The bad channels and segments of a recording, their reasons and their thresholds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from types import MappingProxyType
from typing import Any, NamedTuple

import mne
import numpy as np

from .._base import Array
from ..plugin import RawOrEpochs, Samples

#: The default thresholds of the faults and the bursts. Each is a ratio of amplitudes.
FAULT_THRESHOLDS: Mapping[str, float] = MappingProxyType(
    {
        "bad_flat": 0.08,  # to the median channel; even the reference's neighbour has more
        "bad_noise": 3.3,  # a sustained residual; tense muscles at the cap's rim reach 3
        "bad_pop": 6.0,  # a brief residual, to the median channel
        "bad_movement": 8.0,  # the median channel, to its background
        "burst": 2.5,  # a second's largest component, to that of the median second
    }
)
# Bursts are found in the cleaned data, so unlike other bad segments they were in the fit.
CORRECTED, MARKED = "BAD_burst_corrected", "BAD_burst_marked"
# The reason that users read, for each description. No stored file is matched by its text.
REASONS = {
    "BAD_flat": "no signal",
    "BAD_pop": "a pop (a sudden deflection that the neighbouring channels do not record)",
    "BAD_noise": "noise that the neighbouring channels do not record",
    "BAD_burst": "a very large amplitude or faults on many channels at once",
    "BAD_movement": "large amplitudes on most channels (probably a movement)",
    "BAD_glitch": "a jump or spike on many channels that lasts 0.1 s or less",
    "BAD_dropout": "most channels have no signal",
    "BAD_reference": "the same large deflection on all channels (probably a loose reference)",
    CORRECTED: "a burst, which was subtracted",
    MARKED: "a burst, which was marked as bad",
}


class Span(NamedTuple):
    """A bad segment, in samples. Epochs are concatenated."""

    start: int
    stop: int
    names: tuple[str, ...]  # empty if all channels are bad
    description: str

    @property
    def is_burst(self) -> bool:
        """Whether it is a burst that was corrected or marked."""
        return self.description in (CORRECTED, MARKED)


@dataclass(frozen=True, eq=False, repr=False)
class Faults:
    """The bad channels and the bad segments of a recording.

    Attributes
    ----------
    channels : dict of str to str
        The reason for each channel that is bad throughout, by its name.
    stretches : mne.Annotations
        The bad segments. Each description begins with ``BAD_``, and ``ch_names`` is
        empty where all channels are bad. The times are as MNE's own ``annotate_*``
        functions give them, ready for ``raw.set_annotations``. Epochs are concatenated,
        so that the first begins at 0 s. A cleaning adds the bursts that it has marked
        or corrected, as ``BAD_burst_marked`` and ``BAD_burst_corrected``.
    reference : str
        What is wrong with the EEG's reference throughout, or empty.
    bridges : list of tuple of str
        The sets of electrodes that seem to be bridged, as by too much gel. Each records
        the mean of its set, so they stay in the fit, and a repair uses that mean to
        interpolate them. Only exact copies are in ``channels`` as well.
    uncertain : dict of str to str
        The channels that may have been misjudged, each with an explanation.
    """

    channels: dict[str, str] = field(default_factory=dict)
    stretches: mne.Annotations = field(
        default_factory=lambda: mne.Annotations([], [], [])
    )
    reference: str = ""
    bridges: list[tuple[str, ...]] = field(default_factory=list)
    uncertain: dict[str, str] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An earlier release's pickle lacks this field.
        vars(self).update({"uncertain": {}, **state})

    @property
    def reasons(self) -> list[str]:
        """The reason for each bad segment, in words."""
        return [
            REASONS.get(each, f"marked {each}") for each in self.stretches.description
        ]

    def spans(self, inst: RawOrEpochs) -> list[Span]:
        """Return the bad segments in samples of a recording.

        Parameters
        ----------
        inst : mne.io.Raw | mne.Epochs
            The recording in which they were found.

        Returns
        -------
        spans : list of tuple
            ``(start, stop, names, description)`` of each segment inside the recording.
        """
        annotations = self.stretches
        onsets = annotations.onset - _first_time(inst, annotations.orig_time)
        seconds = np.c_[onsets, onsets + annotations.duration]
        bounds = np.round(seconds * inst.info["sfreq"]).clip(0, _n_samples(inst))
        return [
            Span(start, stop, tuple(map(str, names)), str(description))
            for (start, stop), names, description in zip(
                bounds.astype(int).tolist(),
                annotations.ch_names,
                annotations.description,
                strict=True,
            )
            if stop > start
        ]

    def bad_share(self, inst: RawOrEpochs) -> float:
        """Return the share of a recording's time that is bad on all channels.

        Parameters
        ----------
        inst : mne.io.Raw | mne.Epochs
            The recording in which the faults were found.

        Returns
        -------
        share : float
            From 0 to 1. Corrected bursts do not count.
        """
        return float(covered(bad_segments(self, inst), _n_samples(inst)).mean())

    @classmethod
    def from_spans(
        cls,
        inst: RawOrEpochs,
        channels: Mapping[str, str],
        spans: Iterable[tuple[int, int, tuple[str, ...], str]],
        reference: str = "",
    ) -> Faults:
        """Make the faults of a recording from bad segments that are given in samples.

        Parameters
        ----------
        inst : mne.io.Raw | mne.Epochs
            The recording.
        channels : dict of str to str
            The reason for each channel that is bad throughout.
        spans : list of tuple
            ``(start, stop, names, description)``, as :meth:`spans` returns them.
        reference : str
            What is wrong with the reference, if anything.

        Returns
        -------
        faults : Faults
            The faults.
        """
        listed, sfreq = sorted(Span(*each) for each in spans), inst.info["sfreq"]
        origin = inst.info["meas_date"] if isinstance(inst, mne.io.BaseRaw) else None
        stretches = mne.Annotations(
            [each.start / sfreq + _first_time(inst, origin) for each in listed],
            [(each.stop - each.start) / sfreq for each in listed],
            [each.description for each in listed],
            origin,
            [each.names for each in listed],
        )
        return cls(dict(channels), stretches, reference)

    def to_dict(self) -> dict[str, Any]:
        """Return the faults in the types that JSON holds.

        Returns
        -------
        stored : dict
            What :meth:`from_dict` reads.
        """
        origin = self.stretches.orig_time
        return {
            "channels": dict(self.channels),
            "stretches": [
                {
                    "onset": float(each["onset"]),
                    "duration": float(each["duration"]),
                    "description": str(each["description"]),
                    "ch_names": list(map(str, each.get("ch_names", ()))),
                }
                for each in self.stretches
            ],
            "orig_time": origin and origin.isoformat(),
            "reference": self.reference,
            "bridges": [list(group) for group in self.bridges],
            "uncertain": dict(self.uncertain),
        }

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Faults:
        """Read faults that were stored.

        Parameters
        ----------
        stored : dict
            What :meth:`to_dict` returned.

        Returns
        -------
        faults : Faults
            The faults.
        """
        rows, origin = stored.get("stretches", []), stored.get("orig_time")
        stretches = mne.Annotations(
            [row["onset"] for row in rows],
            [row["duration"] for row in rows],
            [row["description"] for row in rows],
            datetime.fromisoformat(origin) if origin else None,
            [tuple(row.get("ch_names", ())) for row in rows],
        )
        channels = dict(stored.get("channels", {}))
        bridges = [tuple(group) for group in stored.get("bridges", [])]
        uncertain = dict(stored.get("uncertain", {}))
        return cls(channels, stretches, stored.get("reference", ""), bridges, uncertain)

    def __bool__(self) -> bool:
        return bool(self.channels or len(self.stretches) or self.reference)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Faults) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        totals: dict[tuple[str, str], list[float]] = {}
        annotations = self.stretches
        for names, reason, duration in zip(
            annotations.ch_names, self.reasons, annotations.duration, strict=True
        ):
            where = ", ".join(names) or "all channels"
            totals.setdefault((where, reason), []).append(duration)
        segments = [
            f"{where}, {sum(each):.1f} s in {counted(len(each), 'segment')}: {reason}"
            for (where, reason), each in sorted(
                totals.items(), key=lambda e: -sum(e[1])
            )
        ]
        if len(segments) > 9:
            segments[8:] = ["and more segments, which are shorter"]
        lines = [
            f"<Faults | {counted(len(self.channels), 'bad channel')}, "
            f"{counted(len(annotations), 'bad segment')}>",
            *(f"{name}: {reason}" for name, reason in self.channels.items()),
            *([f"the reference: {self.reference}"] if self.reference else []),
            *segments,
            *(f"{', '.join(group)}: bridged" for group in self.bridges),
            *self.uncertain.values(),
        ]
        return "\n  ".join(lines)


def is_correctable(span: Span) -> bool:
    """Return whether burst correction could recover the signal in a bad segment."""
    additive = "BAD_movement", "BAD_reference", "BAD_burst", "BAD_glitch"
    return span.description in additive and not span.names


def bad_segments(faults: Faults, inst: RawOrEpochs) -> list[Span]:
    """Return the spans that are bad on all channels, and have not been corrected."""
    spans = [span for span in faults.spans(inst) if not span.names]
    corrected = [span for span in spans if span.description == CORRECTED]
    inside = covered(corrected, _n_samples(inst))
    return [
        span
        for span in spans
        if span.description != CORRECTED
        and not (is_correctable(span) and inside[span.start : span.stop].mean() > 0.95)
    ]


def counted(count: int, noun: str) -> str:
    """Return ``1 epoch``, ``2 epochs`` or ``2 glitches``."""
    ending = "es" if noun.endswith("tch") else "s"
    return f"{count} {noun}{ending * (count != 1)}"


def covered(spans: Iterable[Span | slice], n_samples: int) -> Array:
    """Return a mask of the samples that lie in any of the spans."""
    inside = np.zeros(n_samples, bool)
    for span in spans:
        inside[span.start : span.stop] = True
    return inside


def _n_samples(inst: RawOrEpochs) -> int:
    return Samples(inst, ()).n_samples


def _first_time(inst: RawOrEpochs, origin: datetime | None) -> float:
    """Return the onset of an annotation at the first sample."""
    if origin is None or not isinstance(inst, mne.io.BaseRaw):
        return 0.0
    began = inst.info["meas_date"] or origin
    return float(inst.first_time + (began - origin).total_seconds())
