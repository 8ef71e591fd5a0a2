"""A head that is no sphere: boundary elements on the shape of FreeSurfer's fsaverage.

The package may assume a spherical head, so the responses that test it come from this
one. The scalp and the inner skull ship with MNE, and the outer skull lies between.
"""

from __future__ import annotations

from functools import cache
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import ConvexHull

from ._cache import cached, code_key

_SHIPPED = Path(mne.__file__).parent / "data" / "fsaverage"
#: The middle of the brain in the head frame, in metres. Every surface is seen from it.
CENTRE = np.array([0, 0.012, 0.05])
_N_VERTICES = 600
#: Of the scalp, the skull and the brain, in S/m. None is MNE's default.
_CONDUCTIVITIES = (0.43, 0.01, 0.27)
_THINNEST = (
    0.012  # skull and scalp together, in metres, so that the surfaces stay apart
)


@cache
def _shipped(name: str) -> np.ndarray:
    """Return a surface's vertices in the head frame, from the centre."""
    points = mne.read_bem_surfaces(_SHIPPED / f"fsaverage-{name}.fif")[0]["rr"]
    to_mri = mne.read_trans(_SHIPPED / "fsaverage-trans.fif")
    to_head = mne.transforms.invert_transform(to_mri)
    return mne.transforms.apply_trans(to_head, points) - CENTRE


def _radii(name: str, ways: np.ndarray) -> np.ndarray:
    """Return how far a surface is in some directions, smoothed over about 6 degrees."""
    points = _shipped(name)
    lengths = np.linalg.norm(points, axis=1)
    weights = np.exp(100 * (ways @ points.T / lengths - 1))
    return weights @ lengths / weights.sum(axis=1)


def depth(places: np.ndarray) -> np.ndarray:
    """Return how far places lie under the inner skull, along their rays, in metres."""
    lengths = np.linalg.norm(places - CENTRE, axis=1) + 1e-9
    return _radii("inner_skull-bem", (places - CENTRE) / lengths[:, None]) - lengths


def _solve() -> mne.bem.ConductorModel:
    heights = np.linspace(-1, 1, 2 * _N_VERTICES + 1)[1::2]
    turns = np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(_N_VERTICES))
    rings = np.sqrt(1 - heights**2) * turns
    ways = np.c_[rings.real, rings.imag, heights]
    triangles = ConvexHull(ways).simplices
    is_inward = np.linalg.det(ways[triangles]) < 0
    triangles[is_inward] = triangles[is_inward, ::-1]
    brain = _radii("inner_skull-bem", ways)
    scalp = np.maximum(_radii("head", ways), brain + _THINNEST)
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
                "rr": CENTRE + radii[:, None] * ways,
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
        head = cached("head", [code_key("_anatomy.py"), mne.__version__], _solve)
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
