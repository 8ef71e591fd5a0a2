"""The result of a cleaning."""

from __future__ import annotations

from dataclasses import dataclass, field
from html import escape
from typing import Any

from mne.preprocessing import ICA

from .._base import Array
from ..artifacts import ComponentLabels, Removal
from ..faults import Faults, Repair
from ..plugin import RawOrEpochs
from ._applying import apply_removal, matrix_of


@dataclass(frozen=True, eq=False, repr=False)
class Cleaning:
    """What :func:`clean` returns.

    Attributes
    ----------
    inst : mne.io.Raw | mne.Epochs
        The cleaned copy.
    ica : mne.preprocessing.ICA
        The fit, with the removed components in ``exclude``.
    labels : ComponentLabels
        Each component's label and its reason.
    removed : dict of str to float
        ``"total"`` is the share of the power above 1 Hz that was subtracted. Each
        removed class has the same share within its own components, or of all the
        power if it was subtracted without a component.
    notes : list of str
        What was set aside or chosen along the way.
    doubts : dict of str to str
        What a look at the output leaves in doubt, and what to do; empty when all is
        well. The topics are ``eog``, ``ecg``, ``line_noise`` and ``muscle`` (it is
        still there, or may be), ``brain`` (some may have been taken, or was spared on
        a close call), ``fit``, ``channels`` and ``stretches``. The gravest is first.
    faults : Faults
        The bad channels and stretches, which were kept out of the fit.
    quality : dict of str to float
        Numbers about the output: ``seconds``, ``usable_share``, ``burst_share``,
        ``blinks_per_minute``, ``heart_rate``, ``muscle_db``, ``rank``, ``removed_delta`` to
        ``removed_gamma``, and ``close_call_db``. What could not be measured is NaN.
    rank : dict of str to int
        The rank of the output's good channels by type, as MNE's ``rank=`` takes it.
    """

    inst: RawOrEpochs
    ica: ICA
    labels: ComponentLabels
    removed: dict[str, float]
    notes: list[str]
    doubts: dict[str, str] = field(default_factory=dict)
    faults: Faults = field(default_factory=Faults)
    _removal: Removal | None = None
    _repair: Repair | None = None
    _uncleaned: float = 0.0  # the seconds in which the removal would have done harm
    _removal_notes: tuple[str, ...] = ()  # those that another removal would replace
    _is_unusable: bool = False
    _is_fit_filtered: bool | None = None
    quality: dict[str, float] = field(default_factory=dict)
    rank: dict[str, int] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # One that an earlier release pickled may lack these.
        absent = {"doubts": {}, "faults": Faults(), "quality": {}, "rank": {}}
        vars(self).update(absent | state)

    @property
    def matrix(self) -> Array | None:
        """The removal as ``(n_channels, n_channels)``; None where it varies in time.

        It is over all of the recording's channels, in their order and units, so that the
        output is ``matrix @ data``, up to each channel's offset. After a repair it also
        interpolates the channels that are bad throughout.
        """
        return matrix_of(self._removal) if self._removal else None

    def apply(self, inst: Any) -> Any:
        """Clean other data with what was learnt, and learn nothing from them.

        Each epoch is cleaned by itself, so nothing passes from one trial to another.
        Faults are not sought, but after a repair the same channels are interpolated.
        Missing or bad channels, a new reference and another rate are carried over, with
        a warning for the first two. What cannot be carried over is an error.

        Parameters
        ----------
        inst : mne.io.Raw | mne.Epochs | mne.Evoked | mne.Covariance | mne.Forward
            Data from the same person and cap, filtered alike, of any length from about a
            second. The last three need ``mode="linear"`` or ``"whole"``. It is not
            modified.

        Returns
        -------
        cleaned : mne.io.Raw | mne.Epochs | mne.Evoked | mne.Covariance | mne.Forward
            A cleaned copy.

        Examples
        --------
        >>> from mne_icaplus import clean, datasets
        >>> raw = datasets.simulate_eeg(60).raw
        >>> result = clean(raw.copy().crop(0, 50), verbose=False)
        >>> result.apply(raw.copy().crop(55, 56)).times[-1].item()
        1.0
        """
        if self._removal is None:
            raise ValueError(
                "This Cleaning holds no learnt removal. Use one that clean or "
                "read_cleaning returned."
            )
        return apply_removal(self._removal, inst)

    def _summary(self) -> list[str]:
        headline = (
            f"{len(self.ica.exclude)} of {len(self.labels)} components cleaned, "
            f"{self.removed['total']:.1%} of the power removed."
        )
        return [
            headline,
            *self.notes,
            *(f"Doubt ({topic}): {text}" for topic, text in self.doubts.items()),
        ]

    def __repr__(self) -> str:
        return f"<Cleaning | {' '.join(self._summary())}>"

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in self._summary())
        return lines + self.labels._repr_html_()
