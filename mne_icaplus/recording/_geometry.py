"""What the sensors would read of a dipole, whatever their type and reference."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import mne
import numpy as np

from .._base import Array
from ._layout import HEAD_CENTRE, electrodes_by_name, named_positions, sensor_positions
from ._signals import safe_divide

_PLANAR_BASELINE = 0.0168
# One dipole in the neck explains about 95% of the QRS on the scalp of real adults.
_NECK, _CHEST = np.array([0, -0.025, -0.05]), np.array([-0.02, 0.03, -0.25])
_GOLDEN_ANGLE = 2.39996  # spreads points evenly over a sphere
_UNSEEN = 0.003  # a field with so little of the power would need an impossible moment


@dataclass(frozen=True, eq=False)
class Geometry:
    """Each channel as the reading at one point, less that at another if it is a pair."""

    types: Array
    plus: Array  # (n_channels, 3) in the head frame; NaN where unknown
    minus: Array  # NaN unless it is a bipolar pair or a planar gradiometer
    normals: Array  # of the coils
    # False where only the file says which way the nose points.
    is_oriented: bool

    @property
    def positions(self) -> Array:
        """The middle of each sensor."""
        return np.where(
            np.isfinite(self.minus), (self.plus + self.minus) / 2, self.plus
        )

    def groups(self) -> list[Array]:
        """Return the rows of each type of sensor that has three or more placed."""
        placed = np.isfinite(self.plus).all(axis=1)
        found = [
            np.flatnonzero(placed & (self.types == k)) for k in ("eeg", "mag", "grad")
        ]
        return [rows for rows in found if len(rows) >= 3]

    def dipole_fields(self, rows: Array, places: Array) -> Array:
        """Return ``(n_places, n_rows, 3)``: three dipoles at each place, with no skull."""

        def at(points: Array) -> Array:
            apart = points[rows] - places[:, None]
            field = apart / np.linalg.norm(apart, axis=2, keepdims=True).clip(0.01) ** 3
            is_electric = self.types[rows[0]] == "eeg"
            return np.nan_to_num(
                field if is_electric else np.cross(field, self.normals[rows])
            )

        return at(self.plus) - at(self.minus)

    def sphere_fields(self, rows: Array, places: Array) -> Array:
        """Return the same for MEG sensors, with the currents that return through a head."""

        def at(points: Array) -> Array:
            fields = [
                [field_in_sphere(points[rows], place, moment) for moment in np.eye(3)]
                for place in places
            ]
            return np.nan_to_num(np.einsum("pmrk,rk->prm", fields, self.normals[rows]))

        return at(self.plus) - at(self.minus)

    def heart_fields(self, rows: Array) -> Array:
        """Return ``(n_rows, 3)``: the heart's currents in the neck, or its magnetic field."""
        place = _NECK if self.types[rows[0]] == "eeg" else _CHEST
        return self.dipole_fields(rows, place[None])[0]

    def cortex_fields(self, rows: Array) -> Array:
        """Return the fields of dipoles at places all over the cortex, in two layers."""
        count = np.arange(60)
        heights = 1 - 1.05 * (count + 0.5) / len(count)
        turns = np.sqrt(1 - heights**2) * np.exp(1j * _GOLDEN_ANGLE * count)
        shell = np.c_[turns.real, turns.imag, heights]
        places = HEAD_CENTRE + np.vstack([0.06 * shell, 0.035 * shell[::3]])
        return self.dipole_fields(rows, places)

    def centred(self, rows: Array, values: Array) -> Array:
        """Take out of ``(..., n_rows, n)`` what the reference adds to every electrode."""
        if self.types[rows[0]] != "eeg":
            return values
        return values - values.mean(axis=-2, keepdims=True)

    def explained(self, rows: Array, fields: Array, maps: Array) -> Array:
        """Return the largest share of each map that the fields of any one place explain."""
        fields, maps = self.centred(rows, fields), self.centred(rows, maps)
        axes, strengths, _ = np.linalg.svd(fields, full_matrices=False)
        weights = safe_divide(
            strengths**2, strengths**2 + _UNSEEN * strengths[:, :1] ** 2
        )
        held = np.sum(
            weights[..., None] * (axes.transpose(0, 2, 1) @ maps) ** 2, axis=1
        )
        return safe_divide(held.max(axis=0), np.sum(maps**2, axis=0))

    def turned(self, quarters: int) -> Geometry:
        """Return the geometry with the cap turned about the vertical."""
        turn = np.linalg.matrix_power([[0, 1, 0], [-1, 0, 0], [0, 0, 1]], quarters)
        is_eeg = (self.types == "eeg")[:, None]
        plus, minus = (
            np.where(is_eeg, (each - HEAD_CENTRE) @ turn + HEAD_CENTRE, each)
            for each in (self.plus, self.minus)
        )
        return replace(self, plus=plus, minus=minus)


def field_in_sphere(points: Array, at: Array, moment: Array) -> Array:
    """Return ``(n_points, 3)``: a current dipole's field outside a conductor (Sarvas)."""
    source, sensor = at - HEAD_CENTRE, points - HEAD_CENTRE
    twist, apart = np.cross(moment, source), sensor - source
    a, r = (np.linalg.norm(each, axis=1, keepdims=True) for each in (apart, sensor))
    along = np.sum(apart * sensor, axis=1, keepdims=True) / a
    f = a**2 * (r + along)
    slope = (a**2 / r + along + 2 * a + 2 * r) * sensor - (a + 2 * r + along) * source
    return (f * twist - (sensor @ twist)[:, None] * slope) / f**2


def geometry_of(info: mne.Info, picks: Array) -> Geometry:
    """Place some channels of a recording."""
    types = np.array(info.get_channel_types())
    plus = sensor_positions(info)
    minus = np.full_like(plus, np.nan)
    axes = np.nan_to_num([channel["loc"][3:] for channel in info["chs"]]).reshape(
        -1, 3, 3
    )
    if info["dev_head_t"] is not None:
        axes = axes @ info["dev_head_t"]["trans"][:3, :3].T
    is_planar = types == "grad"
    minus[is_planar] = (plus - axes[:, 0] * _PLANAR_BASELINE / 2)[is_planar]
    plus[is_planar] += axes[is_planar, 0] * _PLANAR_BASELINE / 2

    eeg = np.flatnonzero(types == "eeg")
    names = [info.ch_names[index] for index in eeg]
    is_named = np.isfinite(named_positions(names)[:, 0])
    pairs = [re.split(r"\s*-\s*", name) for name in names]
    # MNE gives a bipolar channel the position of its first electrode.
    firsts = {
        pair[0]: plus[index].copy() for index, pair in zip(eeg, pairs, strict=True)
    }
    for index, name, pair, by_name in zip(eeg, names, pairs, is_named, strict=True):
        if by_name and len(ends := electrodes_by_name(name)) == 2:
            plus[index], minus[index] = ends
        elif (
            info["chs"][index]["coil_type"]
            == mne.io.constants.FIFF.FIFFV_COIL_EEG_BIPOLAR
        ):
            minus[index] = firsts.get(pair[-1], np.nan) if len(pair) == 2 else np.nan
            plus[index] += 0 * minus[index]
    is_oriented = bool(is_named.any()) or "eeg" not in types[picks]
    return Geometry(
        types[picks], plus[picks], minus[picks], axes[picks, 2], is_oriented
    )
