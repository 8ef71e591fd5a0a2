"""The forward model of one simulated head, and the tools for making time courses.

Topographies come from MNE's sphere models: four shells with a skull for sources in the
brain, and a homogeneous conductor for those outside the skull. Positions are in head
radii from the centre, with x to the right, y to the nose and z up.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import mne
import numpy as np
from scipy import fft
from scipy.spatial.transform import Rotation

from mne_icaplus import datasets

from ._conditions import Conditions, generator

TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()
_SMALL_CAPS = {
    4: ["Fp1 Fp2 O1 O2", "Fp1 Fp2 T7 T8", "F7 F8 P7 P8"],
    8: [
        "Fp1 Fp2 C3 C4 P7 P8 O1 O2",
        "Fp1 Fp2 F7 F8 T7 T8 O1 O2",
        "F3 Fz F4 C3 C4 P3 Pz P4",
    ],
    10: ["Fp1 Fp2 F7 F8 C3 C4 P7 P8 O1 O2", "Fp1 Fp2 F3 F4 T7 Cz T8 Pz O1 O2"],
    19: [" ".join(TEN_TWENTY)],
}
_CENTRE = np.array([0, 0.015, 0.044])  # of the template's sphere, in the head frame
_RADIUS = 0.09
_AXIAL_BASELINE, _PLANAR_BASELINE = 0.05, 0.0168


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale each vector, along the last axis, to length 1."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def standard_montage() -> mne.channels.DigMontage:
    """Return the 10-05 montage, under whichever name this MNE has for it."""
    known = mne.channels.get_builtin_montages()
    name = "colin27_1005" if "colin27_1005" in known else "standard_1005"
    return mne.channels.make_standard_montage(name)


@cache
def template() -> dict[str, np.ndarray]:
    """Return the 10-05 positions in the head frame."""
    montage = standard_montage()
    montage.apply_trans(mne.channels.compute_native_head_t(montage))
    return montage.get_positions()["ch_pos"]


def directions(names: list[str]) -> np.ndarray:
    """Return where the template has these sites, seen from the centre."""
    return unit(np.array([template()[name] for name in names]) - _CENTRE)


@cache
def _dense_cap(count: int) -> list[str]:
    if count <= 64:
        return mne.channels.make_standard_montage(f"biosemi{count}").ch_names
    cap = list(_dense_cap(64))
    others = [name for name in template() if name not in ("A1", "A2", "M1", "M2")]
    while len(cap) < count:  # fill the widest gap
        cosines = (directions(others) @ directions(cap).T).max(axis=1)
        cap.append(others[cosines.argmin()])
    return cap


@cache
def _sphere(skull: float | None) -> mne.bem.ConductorModel:
    """Return the conductor with a skull of this conductivity, or without one."""
    radii = (0.9, 0.92, 0.97, 1) if skull else (0.97, 0.98, 0.99, 1)
    sigmas = (0.33, 1, skull, 0.33) if skull else (0.33, 0.33, 0.3, 0.33)
    return mne.make_sphere_model(
        (0, 0, 0), _RADIUS, relative_radii=radii, sigmas=sigmas, verbose="error"
    )


@cache
def _helmet(system: str) -> mne.Info:
    """Return a real system's MEG sensors, around a head at the origin."""
    info = datasets.load_meg("sss" if system == "neuromag" else system).info
    picks = mne.pick_types(info, meg=True, ref_meg=False, exclude=())
    helmet = mne.create_info([info.ch_names[each] for each in picks], 1000, "mag")
    for channel, pick in zip(helmet["chs"], picks, strict=True):
        source = info["chs"][pick]
        channel.update({key: source[key] for key in ("loc", "coil_type", "unit")})
    helmet["dev_head_t"] = info["dev_head_t"]
    return helmet


def _lead_field(
    info: mne.Info, sphere: mne.bem.ConductorModel, places: np.ndarray
) -> np.ndarray:
    points = {"rr": _RADIUS * places, "nn": np.tile([0.0, 0, 1], (len(places), 1))}
    sources = mne.setup_volume_source_space(pos=points, verbose="error")
    is_eeg = info.get_channel_types(0) == ["eeg"]
    forward = mne.make_forward_solution(
        info, None, sources, sphere, meg=not is_eeg, eeg=is_eeg, verbose="error"
    )
    return forward["sol"]["data"].reshape(len(info.ch_names), len(places), 3)


def potentials(
    sites: np.ndarray, places: np.ndarray, skull: float | None = None
) -> np.ndarray:
    """Return the (n_sites, n_places, 3) potentials of unit dipoles."""
    info = mne.create_info(len(sites), 1000, "eeg")
    for channel, site in zip(info["chs"], sites, strict=True):
        channel["loc"][:] = [*(_RADIUS * site), *np.zeros(9)]
    return _lead_field(info, _sphere(skull), places)


class Head:
    """A head with its sensors.

    The rows of a field are ``sites`` and then any MEG sensors. The sites start with
    the 10-20 system and the ears, recorded or not: amplitudes and references use them.
    """

    def __init__(self, conditions: Conditions, rng: np.random.Generator) -> None:
        count, self.system = conditions["n_channels"], conditions["system"]
        self.is_meg = self.system != "eeg"
        if self.is_meg:
            self.cap = []
        elif count in _SMALL_CAPS:
            self.cap = str(rng.choice(_SMALL_CAPS[count])).split()
        else:
            self.cap = _dense_cap(count)
        self.sites = list(dict.fromkeys([*TEN_TWENTY, "A1", "A2", *self.cap]))
        rotation = Rotation.from_rotvec(rng.normal(0, np.radians([4, 2, 2])))
        jitter = rng.normal(0, 0.03, (len(self.sites), 3))
        self.directions = unit(rotation.apply(directions(self.sites)) + jitter)
        self._skull = float(rng.choice([0.004, 0.008, 0.016]))
        self._size = rng.uniform(0.88, 1.02)
        self._centre = _CENTRE + rng.normal(0, 0.003, 3)
        self.n_rows = len(self.sites) + self.is_meg * count
        self.helmet = _helmet(self.system) if self.is_meg else None

    def positions(self, digitised: bool) -> dict[str, np.ndarray]:
        """Return what a user knows of the sites: the template, or this head's own."""
        if not digitised:
            return {name: template()[name] for name in self.sites}
        return {
            name: self._size
            * (_CENTRE + way * np.linalg.norm(template()[name] - _CENTRE))
            for name, way in zip(self.sites, self.directions, strict=True)
        }

    def gains(self, places: np.ndarray, in_brain: bool) -> np.ndarray:
        """Return the (n_rows, n_places, 3) fields of unit dipoles."""
        gains = potentials(self.directions, places, self._skull if in_brain else None)
        if self.helmet is None:
            return gains
        sphere = mne.make_sphere_model(self._centre, None, verbose="error")
        magnetic = _lead_field(self.helmet, sphere, places + self._centre / _RADIUS)
        return np.vstack([gains, magnetic])

    def fields(
        self, places: np.ndarray, moments: np.ndarray, in_brain: bool
    ) -> np.ndarray:
        """Return the (n_rows, n_places) fields of these dipoles."""
        return np.einsum("rpk,pk->rp", self.gains(places, in_brain), moments)

    def distant_field(self, place: np.ndarray, moments: np.ndarray) -> np.ndarray:
        """Return the (n_meg, n_moments) fields of currents outside the head."""
        assert self.helmet is not None
        turn, shift = np.split(self.helmet["dev_head_t"]["trans"][:3], [3], axis=1)
        coils = np.array([each["loc"] for each in self.helmet["chs"]])
        at, across, _, normal = (coils.reshape(-1, 4, 3) @ turn.T).transpose(1, 0, 2)
        at = at + shift.T - (self._centre + _RADIUS * place)

        def flux(points: np.ndarray) -> np.ndarray:
            falling = points / np.linalg.norm(points, axis=1, keepdims=True) ** 3
            return 1e-7 * np.cross(falling, normal) @ moments.T

        if self.system != "neuromag":
            return flux(at) - flux(at + _AXIAL_BASELINE * normal)
        step = across * _PLANAR_BASELINE / 2
        slope = (flux(at + step) - flux(at - step)) / _PLANAR_BASELINE
        is_planar = np.array(self.helmet.get_channel_types()) == "grad"
        return np.where(is_planar[:, None], slope, flux(at))

    def row_groups(self) -> list[np.ndarray]:
        """Return the rows of each sensor type, the electrodes first."""
        kinds = ["eeg"] * len(self.sites)
        kinds += self.helmet.get_channel_types() if self.helmet else []
        return [
            np.flatnonzero(np.array(kinds) == kind) for kind in dict.fromkeys(kinds)
        ]

    def scale_to_peak(
        self, maps: np.ndarray, size: float = 1, focal: bool = False
    ) -> np.ndarray:
        """Scale (n_rows, k) topographies together, so that the first peaks at ``size``.

        For electrodes that is the peak over the 10-20 sites, against their average.
        A focal topography can fall between those, so it is measured over all sites.
        """
        maps = np.array(maps, float).reshape(self.n_rows, -1)
        electrodes, *others = self.row_groups()
        first = maps[: len(self.sites if focal else TEN_TWENTY), 0]
        maps[electrodes] *= size / abs(first - first.mean()).max()
        for rows in others:
            maps[rows] *= size / abs(maps[rows, 0]).max()
        return maps


@dataclass(frozen=True)
class Part:
    """Topographies ``maps`` (n_rows, k) times time ``courses`` (..., k, n_times)."""

    maps: np.ndarray
    courses: np.ndarray

    def array(self) -> np.ndarray:
        """Return the (..., n_rows, n_times) signal."""
        return self.maps @ self.courses


class Simulator:
    """One trial before its reference, filter and epochs. Amplitudes are in µV."""

    def __init__(self, seed: int, conditions: Conditions) -> None:
        self.seed, self.conditions = seed, conditions
        self.sfreq, self.seconds = conditions["sfreq"], conditions["seconds"]
        self.times = np.arange(round(self.sfreq * self.seconds)) / self.sfreq
        self.head = Head(conditions, self.rng("head"))

    def rng(self, topic: str) -> np.random.Generator:
        """Return the random generator of one topic, always in its initial state."""
        return generator(self.seed, f"scene {topic}")

    @cached_property
    def stimuli(self) -> np.ndarray:
        """The samples to which evoked responses and epochs are locked."""
        gap = max(self.conditions["epoch_seconds"], 1)
        gaps = gap + self.rng("stimuli").uniform(0.05, 0.4, int(self.seconds))
        onsets = np.cumsum(gaps) - gap / 2
        return np.round(self.sfreq * onsets[onsets < self.seconds - gap]).astype(int)

    def onsets(
        self, rng: np.random.Generator, interval: float, least: float
    ) -> np.ndarray:
        """Draw two or more times, ``interval`` apart on average and never under ``least``."""
        span = self.seconds - 2.5
        count = max(2, round(span / max(interval, 1.1 * least)))
        gaps = rng.dirichlet(np.full(count + 1, 1.5)) * (span - least * (count - 1))
        return 1 + np.cumsum(gaps[:-1]) + least * np.arange(count)

    def add(
        self, course: np.ndarray, at: float, times: np.ndarray, shape: np.ndarray
    ) -> None:
        """Add a waveform to a time course, with its time 0 at ``at``."""
        span = slice(*np.searchsorted(self.times, at + times[[0, -1]]))
        course[span] += np.interp(self.times[span] - at, times, shape)

    def bursts(
        self, rng: np.random.Generator, interval: float, shortest: float, longest: float
    ) -> np.ndarray:
        """Return an envelope that is 1 in bursts and 0 between them."""
        envelope = np.zeros(len(self.times))
        for at in self.onsets(rng, interval, longest):
            length = rng.uniform(shortest, longest)
            self.add(envelope, at, *plateau(length, 0.2 * length))
        return envelope

    def noise(self, rng: np.random.Generator, spectra: np.ndarray) -> np.ndarray:
        """Return Gaussian rows of unit RMS, with these amplitudes at ``self.hertz``."""
        white = rng.standard_normal((*spectra.shape, 2), np.float32).view(np.complex64)
        rows = fft.irfft(white[..., 0] * spectra.astype(np.float32))[
            ..., : len(self.times)
        ]
        return rows / np.sqrt(np.mean(rows**2, axis=-1, keepdims=True))

    @cached_property
    def hertz(self) -> np.ndarray:
        """The frequencies of a spectrum for ``noise``."""
        return fft.rfftfreq(
            2 * fft.next_fast_len(len(self.times) // 2 + 1, True), 1 / self.sfreq
        )

    def smooth_noise(self, rng: np.random.Generator, hertz: float) -> np.ndarray:
        """Return smooth noise of unit variance, with little above ``hertz``."""
        phases = 2 * np.pi * rng.random((12, 1))
        coarse = np.arange(0, self.seconds + 1, min(0.02 / hertz, 0.5))
        waves = np.cos(2 * np.pi * hertz * rng.random((12, 1)) * coarse + phases)
        return np.interp(self.times, coarse, waves.sum(axis=0) / np.sqrt(6))


def plateau(length: float, ramp: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and values of a smooth rise to 1, a hold and a fall."""
    steps = np.linspace(0, 1, 20)
    rise = np.sin(np.pi / 2 * steps) ** 2
    return np.r_[ramp * steps, length - ramp * steps[::-1]], np.r_[rise, rise[::-1]]


def gaussian(times: np.ndarray, at: float, width: float) -> np.ndarray:
    """Return a Gaussian of height 1."""
    return np.exp(-0.5 * ((times - at) / width) ** 2)
