"""Simulated EEG and MEG, with each artifact known exactly."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import mne
import numpy as np

from .._base import Array, check_choice, check_range
from ..recording import HEAD_CENTRE, standard_montage
from . import _fields, _waveforms

_CAP = (
    "Fp1 Fp2 AF3 AF4 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 CP5 CP1 CP2 CP6 "
    "P7 P3 Pz P4 P8 PO3 PO4 O1 Oz O2"
)
_EYES = np.array([[-0.032, 0.07, -0.005], [0.032, 0.07, -0.005]])
_JAW = np.array([0.058, 0.02, 0.02])
_HEART = np.array([-0.04, 0.04, -0.27])
_WRIST = np.array([-0.25, 0.3, -0.4])
_DEFAULT = ("blinks", "heartbeat", "mains")
# How many times the brain's amplitude each artifact peaks at, on its best channel.
_PEAKS = {
    "blinks": 14,
    "saccades": 6,
    "heartbeat": 4,
    "muscle": 3,
    "pops": 12,
    "watch": 3,
}

Field = Callable[[mne.Info, Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated recording, and the truth about it.

    Attributes
    ----------
    raw : mne.io.Raw
        The brain signal with the artifacts added.
    clean : mne.io.Raw
        The brain signal and the sensor noise alone.
    artifacts : dict of str to ndarray, shape (n_channels, n_samples)
        What each artifact added.
    """

    raw: mne.io.BaseRaw
    clean: mne.io.BaseRaw
    artifacts: dict[str, Array]


def simulate_eeg(
    duration: float = 60.0,
    sfreq: float = 250.0,
    *,
    ch_names: Sequence[str] | None = None,
    artifacts: Iterable[str] = _DEFAULT,
    line_freq: float = 60.0,
    heart_rate: float = 68.0,
    seed: int = 0,
) -> Simulation:
    """Simulate EEG from dipoles: 1/f activity, posterior alpha, and artifacts.

    Parameters
    ----------
    duration : float
        In seconds.
    sfreq : float
        The sampling rate.
    ch_names : list of str | None
        Names of the 10-05 system; by default a cap of 32.
    artifacts : list of str
        Any of ``blinks``, ``saccades``, ``heartbeat``, ``mains``, ``muscle`` and
        ``pops``.
    line_freq : float
        The frequency of the mains.
    heart_rate : float
        In beats a minute.
    seed : int
        The seed of everything random.

    Returns
    -------
    simulation : Simulation
        The recording and its parts, all high-passed at 1 Hz.
    """
    info = mne.create_info(list(ch_names or _CAP.split()), sfreq, "eeg")
    info.set_montage(standard_montage())
    return _simulate(info, duration, artifacts, line_freq, heart_rate, seed)


def simulate_meg(
    info: mne.Info,
    duration: float = 60.0,
    sfreq: float = 200.0,
    *,
    artifacts: Iterable[str] = _DEFAULT,
    line_freq: float = 50.0,
    heart_rate: float = 68.0,
    seed: int = 0,
) -> Simulation:
    """Simulate MEG over real sensors, each taken as a point or a planar pair.

    Parameters
    ----------
    info : mne.Info
        Gives the sensors; its other channels are left out.
    duration : float
        In seconds.
    sfreq : float
        The sampling rate.
    artifacts : list of str
        Those of :func:`simulate_eeg`, and ``watch``.
    line_freq : float
        The frequency of the mains.
    heart_rate : float
        In beats a minute.
    seed : int
        The seed of everything random.

    Returns
    -------
    simulation : Simulation
        The recording and its parts, all high-passed at 1 Hz.
    """
    picks = mne.pick_types(info, meg=True, ref_meg=False, exclude=[])
    if not len(picks):
        raise ValueError("info has no MEG sensors. Take it from datasets.load_meg().")
    real = mne.pick_info(info, picks, verbose="error")
    sensors = mne.create_info(real.ch_names, sfreq, real.get_channel_types())
    sensors["dev_head_t"] = real["dev_head_t"]
    for channel, source in zip(sensors["chs"], real["chs"], strict=True):
        channel.update(loc=source["loc"].copy(), coil_type=source["coil_type"])
    return _simulate(sensors, duration, artifacts, line_freq, heart_rate, seed)


def _simulate(
    info: mne.Info,
    duration: float,
    artifacts: Iterable[str],
    line_freq: float,
    heart_rate: float,
    seed: int,
) -> Simulation:
    check_range("duration", duration, 5, ends="[)")
    times = np.arange(round(duration * info["sfreq"])) / info["sfreq"]
    is_eeg = "eeg" in info.get_channel_types()
    clean, usual = _background(info, times, is_eeg, np.random.default_rng(seed))
    parts = {}
    for name in artifacts:
        check_choice("An artifact", name, (*_PEAKS, "mains"))
        rng = np.random.default_rng([seed, *name.encode()])
        if name == "mains":
            parts[name] = usual[:, None] * _waveforms.line_noise(
                rng, times, line_freq, len(usual)
            )
        else:
            pattern, course = _artifact(name, info, times, is_eeg, heart_rate, rng)
            pattern *= _PEAKS[name] / np.max(abs(pattern) / usual)
            parts[name] = np.outer(pattern, course)

    def as_raw(data: Array) -> mne.io.BaseRaw:
        raw = mne.io.RawArray(data, info, verbose="error")
        return raw.filter(1, None, verbose="error")

    total = as_raw(clean + sum(parts.values()))
    parts = {name: as_raw(part).get_data() for name, part in parts.items()}
    return Simulation(total, as_raw(clean), parts)


def _background(
    info: mne.Info, times: Array, is_eeg: bool, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return brain signal with sensor noise, and the usual amplitude of each channel."""
    places = rng.standard_normal((48, 3))
    places[:, 2] = abs(places[:, 2])
    places *= (
        rng.uniform(0.03, 0.055, (48, 1)) / np.linalg.norm(places, axis=1)[:, None]
    )
    field: Field = _fields.electric if is_eeg else _fields.magnetic
    maps = np.transpose(
        [field(info, HEAD_CENTRE + at, rng.standard_normal(3)) for at in places]
    )
    maps /= np.linalg.norm(maps, axis=0) * rng.uniform(1, 2, 48)
    data = maps @ _waveforms.brain(rng, times, has_alpha=places[:, 1] < -0.02)
    types = np.array(info.get_channel_types())
    unit = {"eeg": 10e-6, "grad": 4e-12, "mag": 2e-13}[min(types)]
    data *= unit / data[types == min(types)].std()
    usual = np.array([data[types == kind].std() for kind in types])
    return data + 0.05 * usual[:, None] * rng.standard_normal(data.shape), usual


def _artifact(
    name: str,
    info: mne.Info,
    times: Array,
    is_eeg: bool,
    heart_rate: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return an artifact's map and its time course."""
    near: Field = _fields.electric if is_eeg else _fields.magnetic
    far: Field = _fields.electric if is_eeg else _fields.distant_magnet
    if name in ("blinks", "saccades"):
        moment = np.array([0, 0.6, 0.8] if name == "blinks" else [1.0, 0, 0])
        course = getattr(_waveforms, name)(rng, times)
        return near(info, _EYES[0], moment) + near(info, _EYES[1], moment), course
    if name == "heartbeat":
        pattern = far(info, _HEART, np.array([0.9, 0.4, 0.1]))
        return pattern, _waveforms.heartbeats(rng, times, heart_rate)
    if name == "muscle":
        return near(info, _JAW, np.array([0.3, 0.2, 1])), _waveforms.muscle(rng, times)
    if name == "watch":
        return far(info, _WRIST, np.array([0, 1.0, 1])), 1.0 * (times % 1 < 0.03)
    return np.eye(info["nchan"])[info["nchan"] // 2], _waveforms.pops(rng, times)
