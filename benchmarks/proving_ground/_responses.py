"""How much of a small brain response, added to a real recording, survives its cleaning.

The package may assume a spherical head, so the responses come from a boundary element
model of FreeSurfer's fsaverage. Its scalp and inner skull ship with MNE, and the outer
skull is put halfway between them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import ConvexHull

from ._cache import cached
from ._trial import MICROVOLT

_FSAVERAGE = Path(mne.__file__).parent / "data" / "fsaverage"
#: The middle of the brain in the head frame, in metres. Every surface is seen from it.
CENTRE = np.array([0, 0.012, 0.05])
_N_VERTICES = 600
#: Of the scalp, the skull and the brain, in S/m. None is MNE's default.
_CONDUCTIVITIES = (0.43, 0.01, 0.27)
#: Of the skull and the scalp together, in metres, so that the surfaces stay apart.
_MIN_THICKNESS = 0.012


@cache
def _fsaverage_surface(name: str) -> np.ndarray:
    """Return a surface's vertices in the head frame, from the centre."""
    points = mne.read_bem_surfaces(_FSAVERAGE / f"fsaverage-{name}.fif")[0]["rr"]
    to_mri = mne.read_trans(_FSAVERAGE / "fsaverage-trans.fif")
    to_head = mne.transforms.invert_transform(to_mri)
    return mne.transforms.apply_trans(to_head, points) - CENTRE


def _radii(name: str, unit_vectors: np.ndarray) -> np.ndarray:
    """Return how far a surface is in some directions, smoothed over about 6 degrees."""
    points = _fsaverage_surface(name)
    lengths = np.linalg.norm(points, axis=1)
    weights = np.exp(100 * (unit_vectors @ points.T / lengths - 1))
    return weights @ lengths / weights.sum(axis=1)


def depth(places: np.ndarray) -> np.ndarray:
    """Return how far places lie under the inner skull, along their rays, in metres."""
    lengths = np.linalg.norm(places - CENTRE, axis=1) + 1e-9
    return _radii("inner_skull-bem", (places - CENTRE) / lengths[:, None]) - lengths


def _bem_solution() -> mne.bem.ConductorModel:
    heights = np.linspace(-1, 1, 2 * _N_VERTICES + 1)[1::2]
    turns = np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(_N_VERTICES))
    rings = np.sqrt(1 - heights**2) * turns
    unit_vectors = np.c_[rings.real, rings.imag, heights]
    triangles = ConvexHull(unit_vectors).simplices
    is_inward = np.linalg.det(unit_vectors[triangles]) < 0
    triangles[is_inward] = triangles[is_inward, ::-1]
    brain = _radii("inner_skull-bem", unit_vectors)
    scalp = np.maximum(_radii("head", unit_vectors), brain + _MIN_THICKNESS)
    layers = {
        FIFF.FIFFV_BEM_SURF_ID_HEAD: scalp,
        FIFF.FIFFV_BEM_SURF_ID_SKULL: (brain + scalp) / 2,
        FIFF.FIFFV_BEM_SURF_ID_BRAIN: brain,
    }
    surfaces = [
        mne.surface.complete_surface_info(
            {
                "id": number,
                "sigma": sigma,
                "coord_frame": FIFF.FIFFV_COORD_MRI,  # which here is the head's frame
                "rr": CENTRE + radii[:, None] * unit_vectors,
                "tris": triangles,
            }
        )
        for (number, radii), sigma in zip(layers.items(), _CONDUCTIVITIES, strict=True)
    ]
    return mne.make_bem_solution(surfaces)


def lead_field(info: mne.Info, places: np.ndarray) -> np.ndarray:
    """Return the (n_channels, n_places, 3) fields of unit dipoles.

    The channels are all EEG, whose fields get an average reference, or all MEG.
    """
    is_eeg = "eeg" in info.get_channel_types()
    points = {"rr": places, "nn": np.tile([0.0, 0, 1], (len(places), 1))}
    with mne.utils.use_log_level("error"):
        head = cached(_bem_solution, _bem_solution)
        sources = mne.setup_volume_source_space(pos=points)
        forward = mne.make_forward_solution(
            info,
            mne.Transform("head", "mri"),
            sources,
            head,
            meg=not is_eeg,
            eeg=is_eeg,
        )
    fields = forward["sol"]["data"].reshape(len(info.ch_names), len(places), 3)
    return fields - fields.mean(axis=0) if is_eeg else fields


#: Each named dipole's place in the head frame, in mm, and its direction if not radial.
NAMED = {
    "frontopolar": ((0, 65, 60), (0, 1, 0)),
    "left anterior": ((-45, 45, 60), None),
    "midfrontal": ((0, 35, 85), None),
    "lateralised parietal": ((40, -30, 80), None),
    "parietal": ((0, -30, 90), None),
}
#: Each time course's length in seconds, and the frequency of the wave within it.
COURSES = {
    "0.1 s": (0.1, 0),
    "0.3 s": (0.3, 0),
    "0.6 s": (0.6, 0),
    "1.5 s": (1.5, 0),
    "6 Hz burst": (0.6, 6),
    "20 Hz burst": (0.4, 20),
}
SIZES_UV = (2, 5, 15)
_NAMED_UV, _NAMED_COURSE = 5, "0.6 s"
_GAP_SECONDS = (0.5, 3)
_DEPTHS = (0.01, 0.035)  # of the random places under the skull, in metres


@dataclass(frozen=True)
class _Response:
    place: str  # a key of NAMED, or "front", "middle" or "back"
    field: np.ndarray  # in µV, or what stands for it in MEG
    course: np.ndarray


def _units(info: mne.Info) -> np.ndarray:
    return np.array([[MICROVOLT[kind]] for kind in info.get_channel_types()])


def time_course(raw: mne.io.BaseRaw, name: str, rng: np.random.Generator) -> np.ndarray:
    """Repeat a smooth deflection or a burst, at random times."""
    (seconds, hertz), sfreq = COURSES[name], raw.info["sfreq"]
    times = np.arange(round(seconds * sfreq)) / sfreq
    wave = np.hanning(len(times)) * np.cos(2 * np.pi * hertz * (times - seconds / 2))
    onsets = np.cumsum(seconds + rng.uniform(*_GAP_SECONDS, round(2 * raw.times[-1])))
    course = np.zeros(raw.n_times)
    for start in np.round(sfreq * onsets[onsets < raw.times[-1] - 2]).astype(int):
        course[start : start + len(wave)] = wave
    return course


def _fields(info: mne.Info, places: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Return (n_places, n_channels) topographies that peak at 1."""
    fields = np.einsum("cpk,pk->pc", lead_field(info, places), moments) / _units(info).T
    return fields / abs(fields).max(axis=1, keepdims=True)


def _named(raw: mne.io.BaseRaw, rng: np.random.Generator) -> list[_Response]:
    places = np.array([place for place, _ in NAMED.values()]) / 1000
    moments = [
        way or place - CENTRE
        for place, (_, way) in zip(places, NAMED.values(), strict=True)
    ]
    course = time_course(raw, _NAMED_COURSE, rng)
    return [
        _Response(name, _NAMED_UV * field, course)
        for name, field in zip(
            NAMED, _fields(raw.info, places, np.array(moments)), strict=True
        )
    ]


def _random(raw: mne.io.BaseRaw, rng: np.random.Generator) -> list[_Response]:
    """Draw one response of each time course, at any place in the cerebrum."""
    places = CENTRE + rng.uniform((-0.08, -0.1, -0.02), (0.08, 0.1, 0.08), (200, 3))
    under = depth(places)
    places = places[(under > _DEPTHS[0]) & (under < _DEPTHS[1])][: len(COURSES)]
    fields = _fields(raw.info, places, rng.standard_normal(places.shape))
    regions = np.array(["back", "middle", "front"])[
        np.digitize(places[:, 1], (-0.01, 0.035))
    ]
    sizes = rng.choice(SIZES_UV, len(places)).tolist()
    return [
        _Response(str(region), size * field, time_course(raw, name, rng))
        for name, region, size, field in zip(
            COURSES, regions, sizes, fields, strict=True
        )
    ]


def responses_kept(
    raw: mne.io.BaseRaw,
    clean: Callable[[mne.io.BaseRaw], mne.io.BaseRaw],
    seed: int,
    n_groups: int,
) -> list[dict[str, Any]]:
    """Add each named response alone, if this is EEG, and some groups of random ones.

    The recording is cleaned with and without them, and the difference is regressed on
    their time courses. That gives a topography b beside each true one a. Each result has
    the ``"place"``, ``"kept"`` = a'b / a'a, and ``"error"`` = |b - a| / |a|.
    """
    rng, units = np.random.default_rng(seed), _units(raw.info)
    groups = [[each] for each in _named(raw, rng)] if "eeg" in raw else []
    groups += [_random(raw, rng) for _ in range(n_groups)]
    without, results = clean(raw).get_data(), []
    for group in groups:
        added = raw.copy()
        added[:] = raw.get_data() + units * sum(
            np.outer(each.field, each.course) for each in group
        )
        difference = (clean(added).get_data() - without) / units
        design = np.array([*(each.course for each in group), np.ones(raw.n_times)])
        found = np.linalg.lstsq(design.T, difference.T, rcond=None)[0]
        for each, b in zip(group, found[:-1], strict=True):
            a = each.field
            kept, error = a @ b / (a @ a), np.linalg.norm(b - a) / np.linalg.norm(a)
            results.append({"place": each.place, "kept": kept, "error": error})
    return results
