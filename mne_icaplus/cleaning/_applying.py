"""Clean other data with what a cleaning has learnt."""

from __future__ import annotations

from collections.abc import Collection
from copy import deepcopy
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from .._base import Array, threaded, warn
from ..artifacts import AmplitudeCheck, ChannelMapping, Removal, describe_restored
from ..faults import extend_average_projector
from ..plugin import RawOrEpochs, Samples, check_inst, loaded_copy, multiply_forward
from ..recording import whitening_matrices
from ._bursts import correct_other
from ._growth import ChannelGrowth

_SHARED = 1e-6  # of a filter's length: what it reads of a constant on all electrodes
_NULL = 1e-12  # of the largest variance: rounding
_REGULARISED = 0.25  # of the variance that uncorrelated channels would give a reference
_OTHER_FILTER = 1.5  # a ratio of edges that changes an artifact's shape


def matrix_of(removal: Removal) -> Array | None:
    """Return a fixed removal over all of its recording's channels, in their units."""
    if not removal.is_fixed:
        return None
    fit_info = removal.fit_info
    matrix = np.eye(len(fit_info.ch_names))
    taken = removal.taken() / fit_info.units
    others, weights = fit_info.excluded_channels.among(list(fit_info.ch_names), [])
    matrix[np.ix_(fit_info.picks, fit_info.picks)] -= fit_info.units[:, None] * taken
    matrix[np.ix_(np.array(others, int), fit_info.picks)] -= weights @ taken
    return matrix if removal.interpolation is None else removal.interpolation @ matrix


def apply_removal(removal: Removal, inst: Any) -> Any:
    """Return a cleaned copy of whatever the removal can clean."""
    kinds = {mne.Evoked: _evoked, mne.Covariance: _covariance, mne.Forward: _forward}
    for kind, function in kinds.items():
        if isinstance(inst, kind):
            if not removal.is_fixed:
                raise TypeError(
                    f"This cleaning varies in time, so it cannot clean a {kind.__name__}. "
                    'Clean with mode="linear", or apply it to the Raw or the Epochs.'
                )
            return function(removal, inst)
    check_inst(inst)
    with threaded():
        return _recording(removal, inst)


def _recording(removal: Removal, inst: RawOrEpochs) -> RawOrEpochs:
    """Clean, and do so again without any channel whose new fault has spread to others."""
    source = inst if inst.preload else loaded_copy(inst)
    output, messages = _cleaned(removal, source, [])
    growth = ChannelGrowth(removal, source)
    if growth.is_suspect(output) and (failed := growth.failed_channels()):
        output, messages = _cleaned(removal, source, failed)
        messages.insert(
            0,
            f"{', '.join(failed)} went bad since the cleaning was learnt. The noise was kept "
            'out of the other channels, but is still there; add that to info["bads"].',
        )
    for message in filter(None, [*messages, growth.warning(output)]):
        warn(message)
    return output


def _cleaned(
    removal: Removal, inst: RawOrEpochs, bads: list[str]
) -> tuple[RawOrEpochs, list[str]]:
    """Return a cleaned copy, and what the user should be warned of."""
    output = loaded_copy(inst)
    buffer, carried = removal.map_to(output, bads)
    messages = [*carried.changes, *_other_filters(removal, output.info)]
    guard = AmplitudeCheck(buffer, offsets_count=not removal.is_fixed)
    removal.subtract(buffer)
    if restored := guard.restore_amplified(inst):
        messages.append(describe_restored(restored, output.info["sfreq"]))
    if removal.bursts is not None:
        messages.append(correct_other(removal.bursts, buffer))
    matrix = _interpolation(removal, output.info, carried, messages, bads)
    if matrix is not None:
        rows, columns = _touched(matrix)
        sources, targets = Samples(output, columns), Samples(output, rows)
        for block in sources.blocks():
            targets.write(
                block.start, matrix[np.ix_(rows, columns)] @ sources.read(block)
            )
    return output, messages


def _other_filters(removal: Removal, info: mne.Info) -> list[str]:
    """Say so if the artifacts will not have the shapes and sizes that were learnt."""
    low, high = removal.fit_info.band
    top = 0.35 * removal.fit_info.working_rate  # the eyes and the heart end there
    old = np.array([low, min(high, top)])
    new = np.array([info["highpass"] or 0, min(info["lowpass"] or np.inf, top)])
    is_alike = np.all(np.maximum(old, new) <= _OTHER_FILTER * np.minimum(old, new))
    if removal.is_fixed or is_alike:
        return []
    return [
        f"The filters or the rate do not match: the cleaning was learnt at {low:g} to "
        f"{high:g} Hz, and these data hold {new[0]:g} to {info['lowpass']:g} Hz. Filter both "
        'alike, or use mode="linear", which no filter affects.'
    ]


def _touched(matrix: Array) -> tuple[Array, Array]:
    """Return the rows that a matrix changes, and the columns that those read."""
    rows = np.flatnonzero((matrix != np.eye(len(matrix))).any(axis=1))
    return rows, np.flatnonzero(matrix[rows].any(axis=0))


def _on(names: list[str], matrix: Array, own: tuple[str, ...]) -> Array | list[str]:
    """Return a matrix over other channels, or else those that it needs and they lack."""
    rows, columns = _touched(matrix)
    rows = np.array([row for row in rows if own[row] in names], int)
    columns = columns[matrix[np.ix_(rows, columns)].any(axis=0)]
    if missing := [own[column] for column in columns if own[column] not in names]:
        return missing
    moved = np.eye(len(names))
    to_rows, to_columns = (
        [names.index(own[i]) for i in each] for each in (rows, columns)
    )
    moved[to_rows] = 0
    moved[np.ix_(to_rows, to_columns)] = matrix[np.ix_(rows, columns)]
    return moved


def _interpolation(
    removal: Removal,
    info: mne.Info,
    carried: ChannelMapping,
    messages: list[str],
    bads: Collection[str] = (),
) -> Array | None:
    """Return the repair of the channels that were bad throughout, and unmark them."""
    if removal.interpolation is None:
        return None
    replaced = [name for name in removal.replaced if name in info.ch_names]
    unusable = {*info["bads"], *bads} - set(replaced)
    usable = ["" if name in unusable else name for name in info.ch_names]
    matrix = _on(usable, removal.interpolation, removal.fit_info.ch_names)
    if isinstance(matrix, list):
        messages.append(
            f"{', '.join(replaced)} cannot be interpolated as they were, since "
            f'{", ".join(matrix[:8])} are missing or bad. They are marked in info["bads"].'
        )
        info["bads"] = list(dict.fromkeys([*info["bads"], *replaced]))
        return None
    info["bads"] = [name for name in info["bads"] if name not in replaced]
    if (
        carried.reference is not None
    ):  # the matrix may restore the fit's, and not this one
        eeg = mne.pick_types(info, eeg=True, exclude=sorted(unusable))
        sound = np.intersect1d(eeg, carried.picks)[0]
        shift = matrix[sound] - np.eye(len(matrix))[sound]
        matrix[eeg] -= carried.reference @ matrix if carried.reference.any() else shift
        matrix[abs(matrix) < 1e-12] = 0
    extend_average_projector(info, replaced)
    return matrix


def _times(matrix: Array, data: Array) -> Array:
    """Multiply, without reading the channels that are not needed: they may be NaN."""
    (rows, columns), product = _touched(matrix), data.copy()
    product[rows] = matrix[np.ix_(rows, columns)] @ data[columns]
    return product


def _matrix_for(removal: Removal, info: mne.Info, sample: Array) -> Array:
    """Return a fixed removal over other channels, given some of their samples."""
    carried = removal.fit_info.map_channels(info, sample)
    matrix, taken = np.eye(info["nchan"]), removal.taken() @ carried.reading
    matrix[np.ix_(carried.picks, carried.picks)] -= carried.writing @ taken
    matrix[np.ix_(np.array(carried.beside[0], int), carried.picks)] -= (
        carried.beside[1] @ taken
    )
    messages = list(carried.changes)
    interpolation = _interpolation(removal, info, carried, messages)
    for message in messages:
        warn(message)
    return matrix if interpolation is None else interpolation @ matrix


def _evoked(removal: Removal, evoked: mne.Evoked) -> mne.Evoked:
    output = evoked.copy()
    matrix = _matrix_for(removal, output.info, np.nan_to_num(output.data))
    output.data = _times(matrix, output.data)
    return output


def _exactly(removal: Removal, names: list[str], what: str) -> Array:
    """Return the very matrix that cleaned the data, for a model of them."""
    own = matrix_of(removal)
    assert own is not None
    if isinstance(matrix := _on(names, own, removal.fit_info.ch_names), list):
        raise ValueError(
            f"The channels do not match: the {what} lacks {len(matrix)} that the cleaning "
            f"reads ({', '.join(matrix[:8])}). Compute it for all the cleaned channels, "
            "apply the cleaning, and pick channels after that."
        )
    return matrix


def _in_any_reference(removal: Removal, matrix: Array, names: list[str]) -> Array:
    """Return a matrix that first gives a model of the data the average reference."""
    fit_info, taken = removal.fit_info, removal.taken()
    is_eeg = np.array(fit_info.types) == "eeg"
    shared = is_eeg / fit_info.units
    if np.linalg.norm(taken @ shared) <= _SHARED * np.linalg.norm(
        taken
    ) * np.linalg.norm(shared):
        return matrix
    members = np.array(fit_info.ch_names)[fit_info.reference > 0]
    if 2 * len(members) <= is_eeg.sum() or not set(members) <= set(names):
        raise ValueError(
            "This cleaning depends on the EEG's reference, which the forward model does not "
            'share. Call set_eeg_reference("average") on the recording, and clean it again.'
        )
    is_member = np.isin(names, members)
    is_referred = is_member | np.isin(names, np.array(fit_info.names)[is_eeg])
    read = (matrix - np.eye(len(names))) @ is_referred
    return matrix - np.outer(read, is_member / len(members))


def _covariance(removal: Removal, covariance: mne.Covariance) -> mne.Covariance:
    """Clean a covariance as samples that have it would be cleaned."""
    output, fit_info = deepcopy(covariance), removal.fit_info
    names = output.ch_names
    matrix = _exactly(removal, names, "covariance")
    data = np.diag(output.data) if output["diag"] else output.data
    fit_info.require_projectors(output["projs"])
    info = mne.create_info(names, 1, _types_of(removal, names, matrix, data))
    info["bads"] = [name for name in output["bads"] if name in names]
    sample = whitening_matrices(np.nan_to_num(data), _NULL)[1]
    old = dict(zip(fit_info.ch_names, fit_info.reference, strict=True))
    reference = np.array([old.get(name, 0.0) for name in names])
    is_eeg = np.array(info.get_channel_types()) == "eeg"
    # Regularisation fills the direction that a reference has emptied, but only a little.
    usual = np.median(data.diagonal()[is_eeg].tolist() or 0) * reference @ reference
    if output["diag"] or np.sum((reference @ sample) ** 2) < _REGULARISED * usual:
        sample -= np.outer(is_eeg, reference @ sample)
    plain = replace(fit_info, projectors=(), compensation=0)
    matrix = _matrix_for(replace(removal, fit_info=plain), info, sample)
    data = _times(matrix, _times(matrix, data).T)
    output.update(data=data, diag=False, eig=None, eigvec=None, bads=list(info["bads"]))
    return output


def _types_of(
    removal: Removal, names: list[str], matrix: Array, data: Array
) -> list[str]:
    """Infer the types of a covariance's channels, which it does not store."""
    fit_info = removal.fit_info
    fitted = dict(zip(fit_info.names, fit_info.types, strict=True))
    is_fitted, members = (
        np.isin(names, fit_info.names),
        np.array(fit_info.ch_names)[fit_info.reference > 0],
    )
    weights = abs(matrix) * is_fitted * np.sqrt(np.nan_to_num(data.diagonal()))
    return [
        fitted[names[row.argmax()]]
        if name not in fitted and row.any()
        else fitted.get(name, "eeg" if name in members or not power else "misc")
        for name, row, power in zip(names, weights, data.diagonal(), strict=True)
    ]


def _forward(removal: Removal, forward: mne.Forward) -> mne.Forward:
    output = deepcopy(forward)
    matrix = _exactly(removal, output["sol"]["row_names"], "forward model")
    matrix = _in_any_reference(removal, matrix, output["sol"]["row_names"])
    multiply_forward(output, lambda gains: _times(matrix, gains))
    info = output["info"]
    info["bads"] = [name for name in info["bads"] if name not in removal.replaced]
    return output
