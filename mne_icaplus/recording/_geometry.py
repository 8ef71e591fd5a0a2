"""Sensor positions, and simple forward models for any sensor type and reference."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import mne
import numpy as np

from .._base import Array
from ._signals import safe_divide

HEAD_CENTRE = np.array([0.0, 0.01, 0.04])  # in metres, in head coordinates


def standard_montage() -> mne.channels.DigMontage:
    """Return the 10-05 montage, under whichever name this MNE has for it."""
    known = mne.channels.get_builtin_montages()
    name = "colin27_1005" if "colin27_1005" in known else "standard_1005"
    return mne.channels.make_standard_montage(name)


@cache
def _standard_positions() -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the 10-05 electrodes, by lower-case name, and fiducials in head coordinates."""
    montage = standard_montage()
    montage.apply_trans(mne.channels.compute_native_head_t(montage))
    positions = montage.get_positions()
    electrodes = {name.lower(): at for name, at in positions["ch_pos"].items()}
    return electrodes, {name: positions[name] for name in ("nasion", "lpa", "rpa")}


def bare_name(name: str) -> str:
    """Return ``fp1`` for ``Fp1.``, ``EEG FP1-Ref`` and their like."""
    return re.sub(r"^eeg[ _]*(?=\w)|-(ref|le|avg)$", "", name.strip(" .").lower())


def electrodes_by_name(name: str) -> list[Array]:
    """Return the one or two positions in ``Fc5.``, ``EEG Fp1-Ref``, ``F7-T7`` and so on."""
    known, _ = _standard_positions()
    words = [word.removeprefix("eeg") for word in re.split(r"[^a-z0-9]+", name.lower())]
    return [known[word] for word in words if word in known][:2]


def position_by_name(name: str) -> Array | None:
    """Return the 10-05 position of a name, or the midpoint of a bipolar pair."""
    found = electrodes_by_name(re.sub(r"(?<=\w)-[AaMm][12]\W*$", "", name))
    return np.mean(found, axis=0) if found else None


def named_positions(names: Sequence[str]) -> Array:
    """Return ``(n_names, 3)`` by the 10-05 system, with NaN where it has no such name."""
    named = [position_by_name(name) for name in names]
    # Names like A1 to D32 number an amplifier's inputs, and a few match 10-05 names by chance.
    is_10_05 = sum(at is not None for at in named) > len(named) / 2
    unknown = np.full(3, np.nan)
    return np.reshape(
        [at if is_10_05 and at is not None else unknown for at in named], (-1, 3)
    )


def sensor_positions(info: mne.Info) -> Array:
    """Return ``(n_channels, 3)`` head coordinates, with NaN where unknown.

    An electrode gets its name's position if the stated one is missing, or if the stated
    positions disagree with the names.
    """
    types = np.array(info.get_channel_types())
    positions = np.array([channel["loc"][:3] for channel in info["chs"]], float)
    is_meg, is_eeg = np.isin(types, ["mag", "grad"]), types == "eeg"
    positions[~positions.any(axis=1) | ~(is_meg | is_eeg)] = np.nan
    if is_meg.any() and info["dev_head_t"] is not None:
        positions[is_meg] = mne.transforms.apply_trans(
            info["dev_head_t"], positions[is_meg]
        )
    if is_eeg.any():
        named = named_positions(np.array(info.ch_names)[is_eeg].tolist())
        stated = _fit_to_head(positions[is_eeg])
        is_trusted = np.isfinite(stated).all(axis=1) & _agree(stated, named)
        positions[is_eeg] = np.where(np.reshape(is_trusted, (-1, 1)), stated, named)
    return positions


def directions_of(positions: Array) -> Array:
    """Return unit vectors from the centre of the head."""
    offset = positions - HEAD_CENTRE
    return offset / np.linalg.norm(offset, axis=-1, keepdims=True).clip(1e-9)


def _fit_to_head(positions: Array) -> Array:
    """Scale and shift electrodes onto a standard head, whatever their unit and origin.

    If no sphere can be fitted, they are kept where plausible, and are otherwise NaN.
    """
    known = positions[np.isfinite(positions).all(axis=1)]
    if not len(known):
        return positions
    centred = known - known.mean(axis=0)
    extents = np.linalg.svd(centred, compute_uv=False)
    if len(known) >= 8 and extents[2] > 0.25 * extents[0]:
        # |x - c|² = r² is linear in c and r² - |c|².
        design = np.c_[2 * centred, np.ones(len(known))]
        *centre, rest = np.linalg.lstsq(design, np.sum(centred**2, axis=1), rcond=None)[
            0
        ]
        radius = np.sqrt(rest + np.sum(np.square(centre)))
        return HEAD_CENTRE + (positions - known.mean(axis=0) - centre) * 0.095 / radius
    radius = np.median(np.linalg.norm(known - HEAD_CENTRE, axis=1))
    return positions if 0.05 < radius < 0.14 else positions * np.nan


def _agree(stated: Array, named: Array) -> bool:
    """Return whether the median angle between two sets of positions is under 25°."""
    cosines = np.sum(directions_of(stated) * directions_of(named), axis=1)
    cosines = cosines[np.isfinite(cosines)]
    return not len(cosines) or np.median(cosines) > np.cos(np.radians(25))


def with_named_positions(info: mne.Info) -> mne.Info:
    """Return a copy with 10-05 positions for plots, or ``info`` if it has positions."""
    eeg = mne.pick_types(info, eeg=True, exclude=())
    stated = np.nan_to_num([info["chs"][index]["loc"][:3] for index in eeg])
    if stated.any() or info["dig"]:
        return info
    positions = {
        info.ch_names[index]: at
        for index, at in zip(eeg, sensor_positions(info)[eeg], strict=True)
        if np.isfinite(at).all()
    }
    if not positions:
        return info
    fiducials = {name: at.copy() for name, at in _standard_positions()[1].items()}
    montage = mne.channels.make_dig_montage(positions, coord_frame="head", **fiducials)
    return info.copy().set_montage(montage, on_missing="ignore", verbose="error")


@dataclass(frozen=True, eq=False)
class Geometry:
    """Each channel as a point sensor, or as the difference ``plus - minus`` of two."""

    types: Array
    plus: Array  # (n_channels, 3) in the head frame; NaN where unknown
    minus: Array  # NaN unless it is a bipolar pair or a planar gradiometer
    normals: Array  # of the coils
    is_oriented: bool  # False if no channel name confirms where the nose points

    @property
    def positions(self) -> Array:
        """The middle of each sensor."""
        return np.where(
            np.isfinite(self.minus), (self.plus + self.minus) / 2, self.plus
        )

    def groups(self) -> list[Array]:
        """Return the rows with known positions, for each type that has at least three."""
        placed = np.isfinite(self.plus).all(axis=1)
        found = [
            np.flatnonzero(placed & (self.types == k)) for k in ("eeg", "mag", "grad")
        ]
        return [rows for rows in found if len(rows) >= 3]

    def dipole_fields(self, rows: Array, positions: Array) -> Array:
        """Return ``(n_positions, n_rows, 3)`` lead fields in an infinite medium."""

        def at(points: Array) -> Array:
            offset = points[rows] - positions[:, None]
            field = (
                offset / np.linalg.norm(offset, axis=2, keepdims=True).clip(0.01) ** 3
            )
            is_electric = self.types[rows[0]] == "eeg"
            return np.nan_to_num(
                field if is_electric else np.cross(field, self.normals[rows])
            )

        return at(self.plus) - at(self.minus)

    def sphere_fields(self, rows: Array, positions: Array) -> Array:
        """Return ``(n_positions, n_rows, 3)`` MEG lead fields in a spherical head."""

        def at(points: Array) -> Array:
            fields = [
                [
                    field_in_sphere(points[rows], position, moment)
                    for moment in np.eye(3)
                ]
                for position in positions
            ]
            return np.nan_to_num(np.einsum("pmrk,rk->prm", fields, self.normals[rows]))

        return at(self.plus) - at(self.minus)

    def heart_fields(self, rows: Array) -> Array:
        """Return the ``(n_rows, 3)`` lead field of the heartbeat.

        For EEG it is a dipole in the neck, which explains about 95% of an adult's QRS
        topography. For MEG it is a dipole in the chest.
        """
        neck, chest = [0, -0.025, -0.05], [-0.02, 0.03, -0.25]
        position = neck if self.types[rows[0]] == "eeg" else chest
        return self.dipole_fields(rows, np.array([position]))[0]

    def cortex_fields(self, rows: Array) -> Array:
        """Return ``(80, n_rows, 3)`` lead fields of cortical dipoles at two depths."""
        count = np.arange(60)
        heights = 1 - 1.05 * (count + 0.5) / len(count)
        golden_angle = 2.39996  # spaces the points evenly
        xy = np.sqrt(1 - heights**2) * np.exp(1j * golden_angle * count)
        shell = np.c_[xy.real, xy.imag, heights]
        positions = HEAD_CENTRE + np.vstack([0.06 * shell, 0.035 * shell[::3]])
        return self.dipole_fields(rows, positions)

    def centred(self, rows: Array, values: Array) -> Array:
        """Apply the average reference to ``(..., n_rows, n)`` values, if they are EEG."""
        if self.types[rows[0]] != "eeg":
            return values
        return values - values.mean(axis=-2, keepdims=True)

    def explained(self, rows: Array, fields: Array, topographies: Array) -> Array:
        """Return the best single dipole's goodness of fit for each topography.

        The shapes are ``(n_positions, n_rows, n_moments)`` and ``(n_rows, n_topographies)``.
        """
        fields, topographies = (
            self.centred(rows, fields),
            self.centred(rows, topographies),
        )
        axes, values, _ = np.linalg.svd(fields, full_matrices=False)
        # Regularised, since a barely visible direction would need an impossible moment.
        weights = safe_divide(values**2, values**2 + 0.003 * values[:, :1] ** 2)
        powers = weights[..., None] * (axes.transpose(0, 2, 1) @ topographies) ** 2
        return safe_divide(
            powers.sum(axis=1).max(axis=0), np.sum(topographies**2, axis=0)
        )

    def rotated(self, quarters: int) -> Geometry:
        """Return a copy with the electrodes rotated by quarter turns about the vertical."""
        rotation = np.linalg.matrix_power([[0, 1, 0], [-1, 0, 0], [0, 0, 1]], quarters)
        is_eeg = (self.types == "eeg")[:, None]
        plus, minus = (
            np.where(is_eeg, (each - HEAD_CENTRE) @ rotation + HEAD_CENTRE, each)
            for each in (self.plus, self.minus)
        )
        return replace(self, plus=plus, minus=minus)


def field_in_sphere(points: Array, at: Array, moment: Array) -> Array:
    """Return a dipole's ``(n_points, 3)`` magnetic field outside a sphere (Sarvas).

    It is ``(F Q × r0 - (Q × r0 · r) ∇F) / F²``, up to a constant, for a moment ``Q`` at
    ``r0`` and a sensor at ``r``.
    """
    source, sensor = at - HEAD_CENTRE, points - HEAD_CENTRE
    cross, offset = np.cross(moment, source), sensor - source
    a, r = (np.linalg.norm(each, axis=1, keepdims=True) for each in (offset, sensor))
    along = np.sum(offset * sensor, axis=1, keepdims=True) / a
    f = a**2 * (r + along)
    gradient = (a**2 / r + along + 2 * a + 2 * r) * sensor - (
        a + 2 * r + along
    ) * source
    return (f * cross - (sensor @ cross)[:, None] * gradient) / f**2


def geometry_of(info: mne.Info, picks: Array) -> Geometry:
    """Return the geometry of the picked channels."""
    types = np.array(info.get_channel_types())
    plus = sensor_positions(info)
    minus = np.full_like(plus, np.nan)
    axes = np.nan_to_num([each["loc"][3:] for each in info["chs"]]).reshape(-1, 3, 3)
    if info["dev_head_t"] is not None:
        axes = axes @ info["dev_head_t"]["trans"][:3, :3].T
    is_planar = types == "grad"
    half_baseline = axes[is_planar, 0] * 0.0168 / 2  # of a Neuromag gradiometer
    minus[is_planar] = plus[is_planar] - half_baseline
    plus[is_planar] += half_baseline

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
            plus[index] += 0 * minus[index]  # unknown, unless both ends are known
    is_oriented = bool(is_named.any()) or "eeg" not in types[picks]
    return Geometry(
        types[picks], plus[picks], minus[picks], axes[picks, 2], is_oriented
    )
