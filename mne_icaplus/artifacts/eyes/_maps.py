"""How like the eyes' a map is. They are two dipoles, at a known place, that move as one."""

from __future__ import annotations

import numpy as np

from ..._base import Array
from ...recording import Geometry, directions_of, safe_divide

_EYES = np.array([[-0.032, 0.075, 0.0], [0.032, 0.075, 0.0]])  # metres, head frame
# Heads and caps differ, and the skull blurs a field as if its source lay deeper.
_SHIFTS = np.array([[0, 0, 0], [0, -12, 0], [0, 8, 8], [0, -12, -12]]) / 1000
# Seen from the centre, the eyes are 30° to each side and 20° below the Fp line.
_TOWARDS_EYES = np.array([[-0.47, 0.81, -0.34], [0.47, 0.81, -0.34]])
_BLINK = np.array([[0], [0.8], [0.6]])  # a blink's dipoles point forward and up
# In degrees from an eye: Fp and F7 are near, C3 is far, and beyond C3 the field is a
# mere slope, which any broad source fits.
_NEAR, _FAR, _OUT_OF_SIGHT = 40, 60, 70
_FEWEST_FREE = 6  # on fewer sensors, three free dipoles fit any map
_MISFIT = 0.01  # of a map's power, which no model of a head explains
_COVERING = 16  # so many sensors tell all that a topography can
MAP_FEATURES = """eye_fit eye_advantage frontal sideways blink_polarity
map_reliability""".split()


def _dipole_fields(geometry: Geometry, rows: Array) -> Array:
    """Return ``(n_heads, n_rows, 3)``: both eyes pointing right, forward and up."""
    both = sum(geometry.dipole_fields(rows, eye + _SHIFTS) for eye in _EYES)
    if geometry.types[rows[0]] != "eeg":  # the sockets are at the edge of the conductor
        within = sum(geometry.sphere_fields(rows, eye + _SHIFTS) for eye in _EYES)
        both = np.concatenate([both, within])
    return geometry.centred(rows, np.asarray(both))


def eye_fields(geometry: Geometry, rows: Array) -> tuple[Array, Array]:
    """Return the fields of a sideways saccade and of a blink, each ``(n_heads, n_rows)``."""
    fields = _dipole_fields(geometry, rows)
    return fields[..., 0], (fields @ _BLINK)[..., 0]


def map_features(geometry: Geometry, maps: Array) -> dict[str, Array]:
    """Judge each map on the type of sensor that shows it most strongly; NaN without any."""
    found = np.full((len(MAP_FEATURES), maps.shape[1]), np.nan)
    strength = np.zeros(maps.shape[1])
    for rows in geometry.groups():
        power = np.mean(maps[rows] ** 2, axis=0)
        found = np.where(power > strength, _judged(geometry, rows, maps[rows]), found)
        strength = np.maximum(strength, power)
    return dict(zip(MAP_FEATURES, found, strict=True))


def _judged(geometry: Geometry, rows: Array, maps: Array) -> Array:
    cosines = directions_of(geometry.positions[rows]) @ _TOWARDS_EYES.T
    degrees = np.degrees(np.arccos(cosines.clip(-1, 1))).min(axis=1)
    if degrees.min() > _OUT_OF_SIGHT:  # unless the fit has EOG channels to see them by
        unseen = np.array([[0.0], [0], [0], [0], [0], [1]])
        return unseen + (np.nan if "eog" in geometry.types else 0)
    eyes = _dipole_fields(geometry, rows)
    fit, sideways, upward, brain = (
        geometry.explained(rows, fields, maps)
        for fields in (eyes, eyes[..., :1], eyes @ _BLINK, geometry.cortex_fields(rows))
    )
    advantage = (1 + _MISFIT - brain) / (1 + _MISFIT - fit)
    if len(rows) < _FEWEST_FREE:
        fit, advantage = np.maximum(upward, sideways), advantage * np.nan
    shift = max(0, degrees.min() + (_FAR - _NEAR) / 2 - _NEAR)  # a cap without Fp
    frontal = _frontal(geometry, rows, maps, degrees - shift)
    # A blink is positive on the forehead, and most brain events that resemble it negative.
    blinks, centred = (eyes @ _BLINK)[..., 0], geometry.centred(rows, maps)
    lengths = np.outer(np.linalg.norm(blinks, axis=1), np.linalg.norm(centred, axis=0))
    alike = safe_divide(blinks @ centred, lengths).max(axis=0)
    alike += 0 if geometry.types[rows[0]] == "eeg" else np.nan  # a coil has either sign
    # Any source fits the map of a few sensors.
    reliability = np.interp(len(rows), [_FEWEST_FREE, _COVERING], [0, 1]) + 0 * fit
    return np.array([fit, advantage, frontal, sideways, (1 + alike) / 2, reliability])


def _frontal(geometry: Geometry, rows: Array, maps: Array, degrees: Array) -> Array:
    """Return how many times stronger each map is beside the eyes than far from them."""
    near, far = degrees <= _NEAR, degrees >= _FAR
    if not far.any():
        return np.full(maps.shape[1], np.nan)
    if geometry.types[rows[0]] == "eeg" and far.sum() > 1:  # alike under any reference
        maps = maps - np.median(maps[far], axis=0)
    above, below = (np.sqrt(np.mean(maps[each] ** 2, axis=0)) for each in (near, far))
    return safe_divide(
        above, below + above / far.sum() ** 2
    )  # a few can agree by chance
