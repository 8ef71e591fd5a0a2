"""Notice a cap, or a head in its helmet, that moved between runs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.spatial.transform import Rotation

from .._base import Array
from ..artifacts import ICASources
from ..recording import directions_of, gram_matrix, safe_divide

_MOVED_DEGREES = 4.0  # runs with the cap in one place differ by up to about 3
_FEWEST_ELECTRODES = 16  # fewer do not show a field's slope
_MOST_AXES = 20  # weaker ones are the electrodes' own noise, which does not move
_SMOOTHNESS, _OWN_NOISE = (
    4.0,
    1e-3,
)  # of the kernel that interpolates between electrodes


@dataclass(frozen=True, eq=False)
class Placement:
    """What one run shows of where its sensors were."""

    directions: dict[str, Array]  # of the electrodes whose places are known
    covariance: Array  # of those, in which loud moments count less
    helmet: Array | None  # the turn from the MEG device to the head

    @classmethod
    def of(cls, ica_sources: ICASources) -> Placement:
        """Measure a run."""
        recording, geometry = ica_sources.recording, ica_sources.recording.geometry
        is_placed = np.isfinite(geometry.plus[:, 0]) & np.isnan(geometry.minus[:, 0])
        rows = np.flatnonzero(is_placed & (recording.types == "eeg"))
        data = (
            ica_sources.channels[rows][:, recording.good] * recording.units[rows, None]
        )
        power = np.var(data, axis=0) if len(rows) else np.ones(1)
        weights = safe_divide(1, np.maximum(power, np.median(power)))
        names, move = (
            np.array(recording.names)[rows].tolist(),
            ica_sources.info["dev_head_t"],
        )
        has_meg = move is not None and {"mag", "grad"} & set(recording.types)
        return cls(
            dict(zip(names, directions_of(geometry.plus[rows]), strict=True)),
            gram_matrix(data, weights) if len(rows) else np.empty((0, 0)),
            move["trans"][:3, :3] if has_meg else None,
        )


def _cap_degrees(first: Placement, second: Placement) -> float:
    """Return the turn of the cap that best explains how two runs' covariances differ.

    A small turn by the angles t changes every field x by ``sum(t_k D_k x)``, where the D
    are slopes over the scalp. So it changes C by ``sum(t_k (D_k C + C D_k'))``, which is
    fitted to the difference, in axes in which all sources count alike.
    """
    names = [name for name in first.directions if name in second.directions]
    if len(names) < _FEWEST_ELECTRODES:
        return 0.0
    centring, pair = np.eye(len(names)) - 1 / len(names), []
    for each in (first, second):
        rows = [list(each.directions).index(name) for name in names]
        own = centring @ each.covariance[np.ix_(rows, rows)] @ centring
        pair.append(own / np.trace(own))
    mean, places = (
        (pair[0] + pair[1]) / 2,
        np.array([first.directions[n] for n in names]),
    )
    powers, axes = (
        each[..., -min(_MOST_AXES, len(names) // 2) :] for each in np.linalg.eigh(mean)
    )
    white = (axes / np.sqrt(powers.clip(1e-6 * powers[-1]))).T

    def kernel(turn: Array) -> Array:
        moved = Rotation.from_rotvec(turn, degrees=True).apply(places)
        return np.exp(_SMOOTHNESS * (moved @ places.T - 1))

    inverse = np.linalg.inv(kernel(np.zeros(3)) + _OWN_NOISE * np.eye(len(names)))
    changes = [
        white @ (kernel(axis / 2) - kernel(-axis / 2)) @ inverse @ mean @ white.T
        for axis in np.eye(3)
    ]
    design = np.array([(each + each.T).ravel() for each in changes]).T
    difference = (white @ (pair[1] - pair[0]) @ white.T).ravel()
    return float(np.linalg.norm(np.linalg.lstsq(design, difference, rcond=None)[0]))


def moved_caps(runs: Sequence[Placement]) -> list[str]:
    """Return a doubt, or "", for each run."""
    degrees = np.zeros((len(runs),) * 2)
    for (i, first), (j, second) in combinations(enumerate(runs), 2):
        degrees[i, j] = degrees[j, i] = _cap_degrees(first, second)
        if first.helmet is not None and second.helmet is not None:
            turn = np.degrees(
                Rotation.from_matrix(first.helmet @ second.helmet.T).magnitude()
            )
            degrees[i, j] = degrees[j, i] = max(degrees[i, j], turn)
    return [
        f"The cap or the head may have moved by about {row.max():.0f}° between this run and "
        f"run {row.argmax()} (counted from 0), so one fit suits neither; clean them apart."
        if row.max() > _MOVED_DEGREES
        else ""
        for row in degrees
    ]
