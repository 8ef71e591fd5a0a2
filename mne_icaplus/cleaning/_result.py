"""``Cleaning``, the result of ``clean``, and its application to other data."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any

import mne
import numpy as np
from mne.preprocessing import ICA

from .._base import Array, threaded, warn
from ..artifacts import (
    AmplitudeCheck,
    ChannelMapping,
    ComponentLabels,
    Removal,
    describe_restored,
)
from ..faults import Faults, Repair, extend_average_projector, find_faults
from ..plugin import (
    RawOrEpochs,
    Samples,
    check_inst,
    loaded_copy,
    multiply_forward,
    timeline_of,
)
from ..recording import safe_divide, whitening_matrices
from ._bursts import apply_burst_filter


@dataclass(frozen=True, eq=False, repr=False)
class Cleaning:
    """The result of :func:`clean`.

    Attributes
    ----------
    inst : mne.io.Raw | mne.Epochs
        The cleaned copy of the recording.
    ica : mne.preprocessing.ICA
        The fitted ICA, with the removed components in ``exclude``.
    labels : ComponentLabels
        Each component's label, scores and reason.
    removed : dict of str to float
        ``"total"`` is the share of the power above 1 Hz that was subtracted, from 0 to 1.
        Each removed class has the share that its own components lost, or its share of all
        the power if it was subtracted without a component.
    notes : list of str
        What was left out of the fit, and what else was done. They call for no action.
    doubts : dict of str to str
        What may be wrong with the output, and what to do, by topic. The most serious is
        first, and the dict is empty when all is well. The topics are ``eog``, ``ecg``,
        ``line_noise`` and ``muscle`` (that artifact may still be there), ``brain`` (brain
        activity may have been removed), ``fit`` (the ICA may be unreliable), ``channels``
        (bad channels) and ``stretches`` (bad segments and bursts).
    faults : Faults
        The bad channels and segments, which were left out of the fit.
    quality : dict of str to float
        Measures of the output: ``seconds``, ``usable_share``, ``burst_share``,
        ``blinks_per_minute``, ``heart_rate``, ``muscle_db``, ``rank``, ``removed_delta`` to
        ``removed_gamma``, and ``close_call_db``. What could not be measured is NaN, and so
        is the rate of a heartbeat that is too faint for all its beats to be detected.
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
    _uncleaned_seconds: float = (
        0.0  # seconds left uncleaned, because their amplitude increased
    )
    _removal_notes: tuple[str, ...] = ()  # the notes that a new removal would replace
    _is_unusable: bool = False
    _is_fit_filtered: bool | None = None
    quality: dict[str, float] = field(default_factory=dict)
    rank: dict[str, int] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from an earlier release may lack these fields.
        defaults = {"doubts": {}, "faults": Faults(), "quality": {}, "rank": {}}
        vars(self).update(defaults | state)

    @property
    def matrix(self) -> Array | None:
        """The removal as ``(n_channels, n_channels)``, or None if it varies in time.

        It covers all of the recording's channels, in their order and units, so the output
        is ``matrix @ data``, up to each channel's DC offset. After a repair it also
        interpolates the channels that are bad throughout.
        """
        if self._removal is None or not self._removal.is_fixed:
            return None
        return _full_matrix(self._removal)

    def apply(self, inst: Any) -> Any:
        """Apply this cleaning to other data, without fitting anything to them.

        Each epoch is cleaned independently, so nothing leaks from one trial to another.
        After a repair the same channels are interpolated, but no others. The data may have
        another sampling rate. They may also have missing or bad channels, or another
        reference, which gives a warning. Data that cannot be matched raise an error.

        Parameters
        ----------
        inst : mne.io.Raw | mne.Epochs | mne.Evoked | mne.Covariance | mne.Forward
            Data from the same person and cap, with the same filters, and at least about
            a second long. The last three types need ``mode="linear"`` or ``"whole"``. It
            is not modified.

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
                "This Cleaning contains no fitted removal. Use one that clean or "
                "read_cleaning returned."
            )
        return apply_removal(self._removal, inst)

    def _summary(self) -> list[str]:
        headline = (
            f"{len(self.ica.exclude)} of {len(self.labels)} components cleaned, "
            f"{self.removed['total']:.1%} of the power above 1 Hz removed."
        )
        doubts = (f"Doubt ({topic}): {text}" for topic, text in self.doubts.items())
        return [headline, *self.notes, *doubts]

    def __repr__(self) -> str:
        return f"<Cleaning | {' '.join(self._summary())}>"

    def _repr_html_(self) -> str:
        lines = "".join(f"<p>{escape(line)}</p>" for line in self._summary())
        return lines + self.labels._repr_html_()


def apply_removal(removal: Removal, inst: Any) -> Any:
    """Return a cleaned copy of a Raw, Epochs, Evoked, Covariance or Forward."""
    for cls, apply in (
        (mne.Evoked, _apply_to_evoked),
        (mne.Covariance, _apply_to_covariance),
        (mne.Forward, _apply_to_forward),
    ):
        if isinstance(inst, cls):
            if not removal.is_fixed:
                raise TypeError(
                    f"This cleaning varies in time, so it cannot clean an mne.{cls.__name__}. "
                    'Clean with mode="linear", or apply it to the Raw or the Epochs.'
                )
            return apply(removal, inst)
    check_inst(inst)
    with threaded():
        return _apply_to_recording(removal, inst)


def _apply_to_recording(removal: Removal, inst: RawOrEpochs) -> RawOrEpochs:
    """Clean a copy. If a new bad channel spreads to others, clean again without it."""
    inst = inst if inst.preload else loaded_copy(inst)
    output, messages = _cleaned_copy(removal, inst, [])
    amplitudes = _ChannelAmplitudes(removal, inst)
    gains = amplitudes.gains(output)
    if (gains > 1.25).any() and (bads := amplitudes.new_bad_channels()):
        output, messages = _cleaned_copy(removal, inst, bads)
        gains = amplitudes.gains(output)
        messages.insert(
            0,
            f"{', '.join(bads)} went bad since the cleaning was fitted. The noise was kept "
            'out of the other channels, but was not removed. Add them to info["bads"].',
        )
    gains[amplitudes.is_interpolated] = 0
    if amplified := amplitudes.names[gains > 1.5].tolist():
        messages.append(
            f"The cleaning increased the amplitude of {', '.join(amplified[:8])}, by up to "
            f"{gains.max():.1f} times. Look for a channel or a segment that has gone bad, "
            "mark it as bad, and apply the cleaning again."
        )
    for message in filter(None, messages):
        warn(message)
    return output


def _cleaned_copy(
    removal: Removal, inst: RawOrEpochs, bads: list[str]
) -> tuple[RawOrEpochs, list[str]]:
    """Subtract, correct the bursts and interpolate. Return the copy and any warnings."""
    output = loaded_copy(inst)
    buffer, mapping = removal.map_to(output, bads)
    messages = [*mapping.changes, _check_filters(removal, output.info)]
    check = AmplitudeCheck(buffer, include_dc=not removal.is_fixed)
    removal.subtract(buffer)
    if restored := check.restore_amplified(inst):
        messages.append(describe_restored(restored, output.info["sfreq"]))
    if removal.bursts is not None:
        messages.append(apply_burst_filter(removal.bursts, buffer))
    matrix = _interpolation_matrix(removal, output.info, mapping, messages, bads)
    if matrix is not None:
        rows, columns = _active_block(matrix)
        source, target = Samples(output, columns), Samples(output, rows)
        for block in source.blocks():
            target.write(
                block.start, matrix[np.ix_(rows, columns)] @ source.read(block)
            )
    return output, messages


def _check_filters(removal: Removal, info: mne.Info) -> str:
    """Warn of a filter edge that differs by over 1.5 times, which changes the waveforms."""
    low, high = removal.fit_info.band
    top = 0.35 * removal.fit_info.working_rate  # the eye and heart models end there
    old = np.array([low, min(high, top)])
    new = np.array([info["highpass"] or 0, min(info["lowpass"] or np.inf, top)])
    if removal.is_fixed or np.all(np.maximum(old, new) <= 1.5 * np.minimum(old, new)):
        return ""
    return (
        f"The filters or the sampling rate do not match: the cleaning was fitted at {low:g} "
        f"to {high:g} Hz, and these data have {new[0]:g} to {info['lowpass']:g} Hz. Filter "
        'both in the same way, or use mode="linear", which no filter affects.'
    )


class _ChannelAmplitudes:
    """The amplitudes of an input's channels, to compare its cleaned copies with."""

    def __init__(self, removal: Removal, inst: RawOrEpochs) -> None:
        interpolated = set(removal.replaced)
        cleaned = (set(removal.fit_info.names) - set(inst.info["bads"])) | interpolated
        self._inst = inst
        self._picks = [i for i, name in enumerate(inst.ch_names) if name in cleaned]
        self.names = np.array(inst.ch_names)[self._picks]
        self.is_interpolated = np.isin(self.names, removal.replaced)
        self._before = self._measure(inst)
        types = np.array(inst.get_channel_types(self._picks))
        self._median = np.array(
            [np.median(self._before[types == each]) for each in types]
        )

    def _measure(self, inst: RawOrEpochs) -> Array:
        """Return the norms about each second's mean, outside the input's bad annotations."""
        samples, total = Samples(inst, self._picks), np.zeros(len(self._picks))
        for segment in timeline_of(self._inst).good_segments():
            for block in samples.blocks(segment):
                data = np.nan_to_num(samples.read(block), posinf=0, neginf=0)
                window = min(max(2, round(samples.sfreq)), data.shape[1])
                data = data[:, : data.shape[1] // window * window]
                total += window * data.reshape(len(data), -1, window).var(axis=2).sum(
                    axis=1
                )
        return np.sqrt(total)

    def gains(self, output: RawOrEpochs) -> Array:
        """Return each channel's amplitude in the output, relative to the input."""
        # A channel near the reference is small anyway, so the median is the lower limit.
        before = np.maximum(self._before, self._median)
        before = np.where(self.is_interpolated, self._median, before)
        return safe_divide(self._measure(output), before)

    def new_bad_channels(self) -> list[str]:
        """Return the channels with a fault and over twice the median amplitude, if few."""
        is_large = ~self.is_interpolated & (self._before > 2 * self._median)
        if not is_large.any():
            return []
        faults = find_faults(
            self._inst, picks=self.names[~self.is_interpolated].tolist()
        )
        faulty = set(faults.channels).union(*faults.stretches.ch_names)
        bads = [name for name in self.names[is_large].tolist() if name in faulty]
        return bads if 4 * len(bads) <= len(self.names) else []


def _interpolation_matrix(
    removal: Removal,
    info: mne.Info,
    mapping: ChannelMapping,
    messages: list[str],
    bads: Collection[str] = (),
) -> Array | None:
    """Return the repair's interpolation over the channels of ``info``, and update its bads."""
    if removal.interpolation is None:
        return None
    interpolated = [name for name in removal.replaced if name in info.ch_names]
    unusable = {*info["bads"], *bads} - set(interpolated)
    names = ["" if name in unusable else name for name in info.ch_names]
    matrix, missing = _reindex(removal.interpolation, removal.fit_info.ch_names, names)
    if missing:
        messages.append(
            f"{', '.join(interpolated)} cannot be interpolated as before, because "
            f'{", ".join(missing[:8])} are missing or bad. They are marked in info["bads"].'
        )
        info["bads"] = list(dict.fromkeys([*info["bads"], *interpolated]))
        return None
    info["bads"] = [name for name in info["bads"] if name not in interpolated]
    if mapping.reference is not None:
        # The matrix may restore the fit's reference, but these data must keep their own.
        eeg = mne.pick_types(info, eeg=True, exclude=sorted(unusable))
        good = np.intersect1d(eeg, mapping.picks)[0]
        shift = matrix[good] - np.eye(len(matrix))[good]
        matrix[eeg] -= mapping.reference @ matrix if mapping.reference.any() else shift
        matrix[abs(matrix) < 1e-12] = 0
    extend_average_projector(info, interpolated)
    return matrix


def _active_block(matrix: Array) -> tuple[Array, Array]:
    """Return the rows that differ from the identity, and the columns that they read."""
    rows = np.flatnonzero((matrix != np.eye(len(matrix))).any(axis=1))
    return rows, np.flatnonzero(matrix[rows].any(axis=0))


def _multiply(matrix: Array, data: Array) -> Array:
    """Return ``matrix @ data`` without reading unneeded channels, which may be NaN."""
    (rows, columns), product = _active_block(matrix), data.copy()
    product[rows] = matrix[np.ix_(rows, columns)] @ data[columns]
    return product


def _reindex(
    matrix: Array, old: Sequence[str], new: list[str]
) -> tuple[Array, list[str]]:
    """Express a matrix over the channels ``old`` as one over the channels ``new``.

    Also return the channels that it reads and ``new`` lacks. If there are any, the matrix
    is not valid.
    """
    rows, columns = _active_block(matrix)
    rows = np.array([row for row in rows if old[row] in new], int)
    columns = columns[matrix[np.ix_(rows, columns)].any(axis=0)]
    result = np.eye(len(new))
    if not (missing := [old[column] for column in columns if old[column] not in new]):
        new_rows, new_columns = (
            [new.index(old[i]) for i in each] for each in (rows, columns)
        )
        result[new_rows] = 0
        result[np.ix_(new_rows, new_columns)] = matrix[np.ix_(rows, columns)]
    return result, missing


def _full_matrix(removal: Removal) -> Array:
    """Return a fixed removal over all channels of its own recording, in their units."""
    fit_info = removal.fit_info
    matrix = np.eye(len(fit_info.ch_names))
    projection = removal.artifact_matrix() / fit_info.units
    excluded, weights = fit_info.excluded_channels.among(list(fit_info.ch_names), [])
    matrix[np.ix_(fit_info.picks, fit_info.picks)] -= (
        fit_info.units[:, None] * projection
    )
    matrix[np.ix_(np.array(excluded, int), fit_info.picks)] -= weights @ projection
    return matrix if removal.interpolation is None else removal.interpolation @ matrix


def _mapped_matrix(removal: Removal, info: mne.Info, data: Array) -> Array:
    """Return a fixed removal over the channels of ``info``, in the reference of ``data``."""
    mapping = removal.fit_info.map_channels(info, data)
    matrix, projection = (
        np.eye(info["nchan"]),
        removal.artifact_matrix() @ mapping.to_fitted,
    )
    excluded, weights = mapping.excluded
    matrix[np.ix_(mapping.picks, mapping.picks)] -= mapping.from_fitted @ projection
    matrix[np.ix_(np.array(excluded, int), mapping.picks)] -= weights @ projection
    messages = list(mapping.changes)
    interpolation = _interpolation_matrix(removal, info, mapping, messages)
    for message in messages:
        warn(message)
    return matrix if interpolation is None else interpolation @ matrix


def _exact_matrix(removal: Removal, names: list[str], what: str) -> Array:
    """Return ``Cleaning.matrix`` over some channels, or raise if it needs others."""
    matrix, missing = _reindex(_full_matrix(removal), removal.fit_info.ch_names, names)
    if missing:
        raise ValueError(
            f"The channels do not match: the {what} lacks {len(missing)} that the cleaning "
            f"reads ({', '.join(missing[:8])}). Compute it for all the cleaned channels, "
            "apply the cleaning, and pick channels after that."
        )
    return matrix


def _apply_to_evoked(removal: Removal, evoked: mne.Evoked) -> mne.Evoked:
    output = evoked.copy()
    matrix = _mapped_matrix(removal, output.info, np.nan_to_num(output.data))
    output.data = _multiply(matrix, output.data)
    return output


def _apply_to_covariance(
    removal: Removal, covariance: mne.Covariance
) -> mne.Covariance:
    """Return ``M C M'``, where M is the matrix that would clean data of covariance C."""
    output, fit_info = deepcopy(covariance), removal.fit_info
    names = output.ch_names
    matrix = _exact_matrix(removal, names, "covariance")
    cov = np.diag(output.data) if output["diag"] else output.data
    fit_info.require_projectors(output["projs"])
    info = mne.create_info(names, 1, _infer_channel_types(removal, names, matrix, cov))
    info["bads"] = [name for name in output["bads"] if name in names]
    # The columns of a square root of C serve as data, from which the reference is found.
    root = whitening_matrices(np.nan_to_num(cov), 1e-12)[1]
    weights = dict(zip(fit_info.ch_names, fit_info.reference, strict=True))
    reference = np.array([weights.get(name, 0.0) for name in names])
    is_eeg = np.array(info.get_channel_types()) == "eeg"
    # Regularisation gives the reference's null direction some variance, but far less than
    # uncorrelated channels would.
    uncorrelated = (
        np.median(cov.diagonal()[is_eeg].tolist() or 0) * reference @ reference
    )
    if output["diag"] or np.sum((reference @ root) ** 2) < 0.25 * uncorrelated:
        root -= np.outer(is_eeg, reference @ root)
    unprojected = replace(fit_info, projectors=(), compensation=0)
    matrix = _mapped_matrix(replace(removal, fit_info=unprojected), info, root)
    cov = _multiply(matrix, _multiply(matrix, cov).T)
    output.update(data=cov, diag=False, eig=None, eigvec=None, bads=list(info["bads"]))
    return output


def _infer_channel_types(
    removal: Removal, names: list[str], matrix: Array, cov: Array
) -> list[str]:
    """Infer the types of a covariance's channels, which it does not store."""
    fit_info, types = removal.fit_info, []
    fitted = dict(zip(fit_info.names, fit_info.types, strict=True))
    in_reference = np.array(fit_info.ch_names)[fit_info.reference > 0]
    weights = (
        abs(matrix)
        * np.isin(names, fit_info.names)
        * np.sqrt(np.nan_to_num(cov.diagonal()))
    )
    for name, row, variance in zip(names, weights, cov.diagonal(), strict=True):
        if name in fitted:
            types.append(fitted[name])
        elif row.any():  # it has the type of the fitted channel that it depends on most
            types.append(fitted[names[row.argmax()]])
        else:
            types.append("eeg" if name in in_reference or not variance else "misc")
    return types


def _apply_to_forward(removal: Removal, forward: mne.Forward) -> mne.Forward:
    output, names = deepcopy(forward), forward["sol"]["row_names"]
    matrix = _exact_matrix(removal, names, "forward model")
    matrix = _with_average_reference(removal, matrix, names)
    multiply_forward(output, lambda gain: _multiply(matrix, gain))
    info = output["info"]
    info["bads"] = [name for name in info["bads"] if name not in removal.replaced]
    return output


def _with_average_reference(removal: Removal, matrix: Array, names: list[str]) -> Array:
    """Make a matrix read its input in the average reference, which a lead field lacks."""
    fit_info, projection = removal.fit_info, removal.artifact_matrix()
    is_eeg = np.array(fit_info.types) == "eeg"
    common_mode, norm = is_eeg / fit_info.units, np.linalg.norm
    if norm(projection @ common_mode) <= 1e-6 * norm(projection) * norm(common_mode):
        return matrix  # it does not depend on the reference
    in_reference = np.array(fit_info.ch_names)[fit_info.reference > 0]
    if 2 * len(in_reference) <= is_eeg.sum() or not set(in_reference) <= set(names):
        raise ValueError(
            "This cleaning depends on the EEG's reference, which the forward model does not "
            'share. Call set_eeg_reference("average") on the recording, and clean it again.'
        )
    is_averaged = np.isin(names, in_reference)
    is_referenced = is_averaged | np.isin(names, np.array(fit_info.names)[is_eeg])
    response = (matrix - np.eye(len(names))) @ is_referenced
    return matrix - np.outer(response, is_averaged / len(in_reference))
