"""The fixed matrix that puts estimates in place of the channels that are bad throughout."""

from __future__ import annotations

import mne
import numpy as np

from .._base import Array
from ..plugin import RawOrEpochs, Samples
from ..recording import (
    HEAD_CENTRE,
    Recording,
    channel_groups,
    channel_kinds,
    geometry_of,
    projected_out,
    safe_divide,
)
from ._faults import Faults
from ._patching import POTENTIALS, covariance_in, excerpts_of
from ._prediction import Predictor, squared_distances

# Of the channels of one type, at any moment. Beyond it, the estimates rest on each
# other's neighbours, and the data have far fewer dimensions than they seem to.
MOST_INVENTED = 0.25
_TOO_MANY = "more than a quarter of the channels would be invented"
_FEWEST_SOURCES = 3
_LARGEST_BRIDGE = 4  # electrodes: the mean of more says too little of each
# Of a channel's usual power: how far the estimates that are learnt from the two halves
# of a recording may differ.
_MOST_DISAGREEMENT = 0.5
_LEAST_CORRELATION = 0.1  # with another channel: chance gives less


def repair_matrix(
    inst: RawOrEpochs, recording: Recording, faults: Faults, methods: dict[int, str]
) -> tuple[Array | None, list[str], dict[str, str]]:
    """Return the interpolation, the channels that it replaces, and those that it cannot.

    The matrix is ``(n_channels, n_channels)`` over all of the recording's channels, or
    None if there is nothing to replace. The channels in ``info["bads"]`` count as bad.
    ``methods`` receives the name of each channel's method.
    """
    names, kinds = np.array(inst.ch_names), np.array(channel_kinds(inst.info))
    groups = channel_groups(inst.info)
    is_bad = np.isin(names, [*faults.channels, *inst.info["bads"]])
    is_source = np.isin(np.arange(len(names)), recording.picks) & ~is_bad
    # A flat reference is outside the view, but its zeros are a true reading.
    others = np.flatnonzero(~is_source & ~is_bad & (kinds == "eeg"))
    if len(others):
        excerpts = excerpts_of(recording.full_timeline)[::10]
        powers = covariance_in(Samples(inst, others), excerpts).diagonal()
        is_source[others[powers == 0]] = True
    matrix, done, refused = np.eye(len(names)), list[int](), {}
    for group in sorted(set(groups[recording.picks])):
        kind = group.split()[0]
        alike = (
            (groups == group) & (kinds == kind) & (kind in ("mag", "grad", *POTENTIALS))
        )
        bad, sources = np.flatnonzero(is_bad & alike), np.flatnonzero(is_source & alike)
        weights = (
            _weights(inst, recording, kind, bad, sources, methods) if len(bad) else {}
        )
        can = [pick for pick in bad.tolist() if not isinstance(weights[pick], str)]
        # The smaller its weights, the better a channel is surrounded.
        can.sort(key=lambda pick: round(float(np.abs(weights[pick]).sum()), 3))
        most = int(MOST_INVENTED * (len(bad) + len(sources)))
        rows = {pick: weights[pick] for pick in can[:most]}
        for pick in (pick for pick in bad.tolist() if pick not in rows):
            why = weights[pick]
            refused[str(names[pick])] = why if isinstance(why, str) else _TOO_MANY
        rows |= _unbridged(inst, faults.bridges, sources, most - len(rows))
        for pick, row in rows.items():
            matrix[pick] = 0
            matrix[pick, sources] = row
        done += rows
    if not done:
        return None, [], refused
    matrix = _without_spread(matrix, inst, recording, is_bad, done)
    return matrix, names[sorted(done)].tolist(), refused


def _without_spread(
    matrix: Array,
    inst: RawOrEpochs,
    recording: Recording,
    is_bad: Array,
    done: list[int],
) -> Array:
    """Also take out the noise that a projector or a reference has given the other channels.

    A projector has spread it along its own vectors, so those go from the good channels
    before the interpolation. Afterwards the projector and the reference are applied anew.
    """
    good = np.flatnonzero(~is_bad)
    sound = np.union1d(good, done)
    after = projected_out(inst.info, sound)
    if abs(after[np.isin(sound, done)]).max(initial=0) > 1e-9:
        before = projected_out(inst.info, good)
        matrix[:, good] -= matrix[:, good] @ before @ before.T
        matrix[sound] -= after @ (after.T @ matrix[sound])
        matrix[abs(matrix) < 1e-12] = 0
    for each in recording.statistics.references:
        members = np.intersect1d(
            each.channels if each.is_average else each.members, sound
        )
        if np.isin(done, members).any():
            matrix[np.union1d(each.members, np.intersect1d(each.channels, sound))] -= (
                matrix[members].mean(axis=0)
            )
    return matrix


def _unbridged(
    inst: RawOrEpochs, bridges: list[tuple[str, ...]], sources: Array, most: int
) -> dict[int, Array]:
    """Return the weights of bridged electrodes over the sources, for at most so many.

    Each group counts as one electrode at its centre, which reads the group's mean.
    """
    geometry, groups = geometry_of(inst.info, sources), list[Array]()
    is_placed = np.isfinite(geometry.plus).all(axis=1) & ~np.isfinite(
        geometry.minus[:, 0]
    )
    for bridge in sorted(bridges, key=len):
        rows = np.flatnonzero(
            np.isin(np.array(inst.ch_names)[sources], bridge) & is_placed
        )
        if 1 < len(rows) <= min(_LARGEST_BRIDGE, most):
            groups.append(rows)
            most -= len(rows)
    if not groups:
        return {}
    bridged = np.concatenate(groups)
    others = list(np.setdiff1d(np.flatnonzero(is_placed), bridged)[:, None])
    means = np.array(
        [np.isin(range(len(sources)), x) / len(x) for x in (*groups, *others)]
    )
    places = np.vstack([geometry.plus[bridged], means @ np.nan_to_num(geometry.plus)])
    weights = _spline(places, np.arange(len(places)) < len(bridged))
    weights = weights[:, len(bridged) :] @ means
    return dict(zip(sources[bridged].tolist(), weights, strict=True))


def _weights(
    inst: RawOrEpochs,
    recording: Recording,
    kind: str,
    bad: Array,
    sources: Array,
    methods: dict[int, str],
) -> dict[int, Array | str]:
    """Return each bad channel's weights over the sources, or why it has none."""
    if len(sources) < _FEWEST_SOURCES:
        return dict.fromkeys(bad, f"fewer than {_FEWEST_SOURCES} channels are good")
    picks = np.concatenate([bad, sources])
    geometry = geometry_of(inst.info, picks)
    is_placed = np.isfinite(geometry.plus).all(axis=1)
    if kind != "eeg":
        is_placed &= inst.info["dev_head_t"] is not None
    else:
        is_placed &= ~np.isfinite(geometry.minus).any(axis=1) | _share_an_end(
            geometry.minus
        )
    is_bad = np.arange(len(picks)) < len(bad)
    found: dict[int, Array | str] = {}
    if (is_placed & is_bad).any() and (is_placed & ~is_bad).sum() >= _FEWEST_SOURCES:
        rows = _by_position(
            inst.info, picks[is_placed], geometry.plus[is_placed], is_bad[is_placed]
        )
        for pick, row in zip(picks[is_placed & is_bad], rows, strict=True):
            spread = np.zeros(len(picks))
            spread[is_placed] = row
            found[pick] = spread[~is_bad]
            methods[pick] = "spline" if kind == "eeg" else "field"
    for pick in bad:
        if pick not in found:
            found[pick] = _by_covariance(inst, recording, kind, pick, sources)
            methods[pick] = "regression"
    return found


def _share_an_end(ends: Array) -> bool:
    """Tell names like ``Fp1-Cz`` and ``F7-Cz``, which are not a bipolar chain."""
    return bool(np.isfinite(ends).all() and np.ptp(ends, axis=0).max() == 0)


def _spline(places: Array, is_bad: Array) -> Array:
    """Read off MNE's spherical spline, by giving it each electrode alone."""
    with mne.utils.use_log_level("error"):
        probe = mne.EvokedArray(
            np.eye(len(places)), mne.create_info(len(places), 1, "eeg")
        )
        for channel, place in zip(probe.info["chs"], places, strict=True):
            channel["loc"][:3] = place
        probe.info["bads"] = np.array(probe.ch_names)[is_bad].tolist()
        return probe.interpolate_bads(origin=tuple(_centre_of(places))).data[is_bad]


def _by_position(info: mne.Info, picks: Array, places: Array, is_bad: Array) -> Array:
    """Read off MNE's interpolation, by giving it each channel alone."""
    if info.get_channel_types(picks[:1]) == ["eeg"]:
        return _spline(places, is_bad)
    names = [info.ch_names[pick] for pick in picks]
    with mne.utils.use_log_level("error"):
        probe = mne.EvokedArray(np.eye(info["nchan"])[:, picks], info.copy())
        others = set(info.ch_names) - set(names)
        references = {info.ch_names[i] for i in mne.pick_types(info, ref_meg=True)}
        probe.drop_channels(sorted(others - references))
        probe.info["bads"] = np.array(names)[is_bad].tolist()
        probe.interpolate_bads(origin=tuple(HEAD_CENTRE))
        return probe.get_data(np.array(names)[is_bad].tolist())


def _centre_of(places: Array) -> Array:
    """Return the centre of the sphere through the electrodes, if they span enough of it."""
    design = np.c_[2 * places, np.ones(len(places))]
    centre = np.linalg.lstsq(design, np.sum(places**2, axis=1), rcond=None)[0][:3]
    return centre if np.linalg.norm(centre - HEAD_CENTRE) < 0.03 else HEAD_CENTRE


def _by_covariance(
    inst: RawOrEpochs, recording: Recording, kind: str, pick: int, sources: Array
) -> Array | str:
    """Regress a channel on the others, which keeps the signal that is under its noise."""
    samples = Samples(inst, [pick, *sources])
    excerpts = excerpts_of(recording.full_timeline)
    lacking = "it has no position, and too little signal to learn its neighbours from"
    if len(excerpts) < 2:
        return lacking
    halves = [covariance_in(samples, excerpts[half::2]) for half in (0, 1)]
    whole, is_potential = (halves[0] + halves[1]) / 2, kind in POTENTIALS
    first, second, weights = (
        Predictor(each, is_potential).weights([0])[0] for each in (*halves, whole)
    )
    usual = np.median(whole.diagonal()[1:])
    if is_potential:
        usual = min(usual, np.median(squared_distances(whole)[1:, 1:]) / 2)
    is_steady = (first - second) @ whole @ (first - second) < _MOST_DISAGREEMENT * usual
    shared = safe_divide(whole[0, 1:] ** 2, whole[0, 0] * whole.diagonal()[1:])
    is_alive = shared.max() > _LEAST_CORRELATION**2
    return weights[1:] if is_steady and is_alive else lacking
