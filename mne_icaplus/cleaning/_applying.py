"""Clean other data with what a cleaning has learnt."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import mne
import numpy as np

from .._base import Array, threaded, warn
from ..artifacts import Guard, Removal, harm_in_words
from ..plugin import Recording, Samples, check_recording, loaded_copy, multiply_forward

_SHARED = 1e-6  # of a filter's length: what it reads of a constant on all electrodes
_OTHER_FILTER = 1.5  # a ratio of edges that changes an artifact's shape


def matrix_of(removal: Removal) -> Array | None:
    """Return a fixed removal over all of its recording's channels, in their units."""
    if not removal.is_fixed:
        return None
    setup = removal.setup
    matrix = np.eye(len(setup.ch_names))
    taken = removal.taken() / setup.units
    others, weights = setup.bystanders.among(list(setup.ch_names), [])
    matrix[np.ix_(setup.picks, setup.picks)] -= setup.units[:, None] * taken
    matrix[np.ix_(np.array(others, int), setup.picks)] -= weights @ taken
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
    check_recording(inst)
    with threaded():
        return _recording(removal, inst)


def _recording(removal: Removal, inst: Recording) -> Recording:
    output = loaded_copy(inst)
    work, carried = removal.carried_to(output)
    for change in (*carried.changes, *_other_filters(removal, output.info)):
        warn(change)
    guard = Guard(work, offsets_count=not removal.is_fixed)
    removal.subtract(work)
    if undone := guard.undo_harm(inst):
        warn(harm_in_words(undone, output.info["sfreq"]))
    if (matrix := _interpolation(removal, output.info)) is not None:
        rows, columns = _touched(matrix)
        sources, targets = Samples(output, columns), Samples(output, rows)
        for block in sources.blocks():
            targets.write(
                block.start, matrix[np.ix_(rows, columns)] @ sources.read(block)
            )
    return output


def _other_filters(removal: Removal, info: mne.Info) -> list[str]:
    """Say so if the artifacts will not have the shapes and sizes that were learnt."""
    low, high = removal.setup.band
    top = 0.35 * removal.setup.working_rate  # the eyes and the heart end there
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


def _interpolation(removal: Removal, info: mne.Info) -> Array | None:
    """Return the repair of the channels that were bad throughout, and unmark them."""
    if removal.interpolation is None:
        return None
    names = removal.setup.ch_names
    is_replaced = removal.interpolation.diagonal() == 0
    replaced = [name for name in np.array(names)[is_replaced] if name in info.ch_names]
    usable = [
        n if n in replaced or n not in info["bads"] else "" for n in info.ch_names
    ]
    matrix = _on(usable, removal.interpolation, names)
    if isinstance(matrix, list):
        warn(
            f"{', '.join(replaced)} cannot be interpolated as they were, since "
            f'{", ".join(matrix[:8])} are missing or bad. They are marked in info["bads"].'
        )
        info["bads"] = list(dict.fromkeys([*info["bads"], *map(str, replaced)]))
        return None
    info["bads"] = [name for name in info["bads"] if name not in replaced]
    return matrix


def _times(matrix: Array, data: Array) -> Array:
    """Multiply, without reading the channels that are not needed: they may be NaN."""
    (rows, columns), product = _touched(matrix), data.copy()
    product[rows] = matrix[np.ix_(rows, columns)] @ data[columns]
    return product


def _evoked(removal: Removal, evoked: mne.Evoked) -> mne.Evoked:
    output = evoked.copy()
    carried = removal.setup.carry(output.info, np.nan_to_num(output.data))
    for change in carried.changes:
        warn(change)
    part = removal.taken() @ carried.reading @ output.data[carried.picks]
    output.data[carried.picks] -= carried.writing @ part
    output.data[carried.beside[0]] -= carried.beside[1] @ part
    if (matrix := _interpolation(removal, output.info)) is not None:
        output.data = _times(matrix, output.data)
    return output


def _exactly(removal: Removal, names: list[str], what: str) -> Array:
    """Return the very matrix that cleaned the data, for a model of them."""
    own = matrix_of(removal)
    assert own is not None
    if isinstance(matrix := _on(names, own, removal.setup.ch_names), list):
        raise ValueError(
            f"The channels do not match: the {what} lacks {len(matrix)} that the cleaning "
            f"reads ({', '.join(matrix[:8])}). Compute it for all the cleaned channels, "
            "apply the cleaning, and pick channels after that."
        )
    return matrix


def _require_no_reference(removal: Removal, what: str) -> None:
    """Refuse filters that read the reference, which a model of the data does not have."""
    setup, taken = removal.setup, removal.taken()
    shared = (np.array(setup.types) == "eeg") / setup.units
    if np.linalg.norm(taken @ shared) > _SHARED * np.linalg.norm(
        taken
    ) * np.linalg.norm(shared):
        raise ValueError(
            f"This cleaning depends on the EEG's reference, which the {what} does not "
            'share. Call set_eeg_reference("average") on the recording, and clean it again.'
        )


def _covariance(removal: Removal, covariance: mne.Covariance) -> mne.Covariance:
    output = deepcopy(covariance)
    matrix = _exactly(removal, output.ch_names, "covariance")
    data = np.diag(output.data) if output["diag"] else output.data
    output.update(data=matrix @ data @ matrix.T, diag=False, eig=None, eigvec=None)
    output["bads"] = [
        n for n in output["bads"] if matrix[(at := output.ch_names.index(n)), at]
    ]
    return output


def _forward(removal: Removal, forward: mne.Forward) -> mne.Forward:
    output = deepcopy(forward)
    matrix = _exactly(removal, output["sol"]["row_names"], "forward model")
    _require_no_reference(removal, "forward model")
    multiply_forward(output, lambda gains: _times(matrix, gains))
    info = output["info"]
    info["bads"] = [
        n for n in info["bads"] if matrix[(at := info["ch_names"].index(n)), at]
    ]
    return output
