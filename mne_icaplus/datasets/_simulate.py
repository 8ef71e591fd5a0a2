"""Simulated EEG and MEG, with each artifact known exactly."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import mne
import numpy as np

from .._base import Array, check_choice, check_range
from ..recording import HEAD_CENTRE, field_in_sphere, sensor_positions, standard_montage
from . import _waveforms

_CAP = (
    "Fp1 Fp2 AF3 AF4 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8 CP5 CP1 CP2 CP6 "
    "P7 P3 Pz P4 P8 PO3 PO4 O1 Oz O2"
)
# Dipole positions, in metres in the head frame.
_EYES = np.array([[-0.032, 0.07, -0.005], [0.032, 0.07, -0.005]])
_JAW = np.array([0.058, 0.02, 0.02])
_HEART = np.array([-0.04, 0.04, -0.27])
_WRIST = np.array([-0.25, 0.3, -0.4])
_DEFAULT_ARTIFACTS = ("blinks", "heartbeat", "mains")
# Each artifact's peak on its strongest channel, in standard deviations of the brain signal.
_PEAK_AMPLITUDES = {
    "blinks": 14,
    "saccades": 6,
    "heartbeat": 4,
    "muscle": 3,
    "pops": 12,
    "watch": 3,
}

_Forward = Callable[[mne.Info, Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Simulation:
    """A simulated recording, and its ground truth.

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
    artifacts: Iterable[str] = _DEFAULT_ARTIFACTS,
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
        Any of ``blinks``, ``saccades``, ``heartbeat``, ``mains`` (line noise),
        ``muscle`` and ``pops`` (electrode pops).
    line_freq : float
        The frequency of the line noise, in Hz.
    heart_rate : float
        In beats per minute.
    seed : int
        The seed of the random numbers.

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
    artifacts: Iterable[str] = _DEFAULT_ARTIFACTS,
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
        Those of :func:`simulate_eeg`, and ``watch``, a ticking wristwatch.
    line_freq : float
        The frequency of the line noise, in Hz.
    heart_rate : float
        In beats per minute.
    seed : int
        The seed of the random numbers.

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
    clean, scale = _background(info, times, is_eeg, np.random.default_rng(seed))
    parts = {}
    for name in artifacts:
        check_choice("An artifact", name, (*_PEAK_AMPLITUDES, "mains"))
        rng = np.random.default_rng([seed, *name.encode()])
        if name == "mains":
            parts[name] = scale[:, None] * _waveforms.line_noise(
                rng, times, line_freq, len(scale)
            )
        else:
            pattern, time_course = _artifact(name, info, times, is_eeg, heart_rate, rng)
            pattern *= _PEAK_AMPLITUDES[name] / np.max(abs(pattern) / scale)
            parts[name] = np.outer(pattern, time_course)

    def as_raw(data: Array) -> mne.io.BaseRaw:
        raw = mne.io.RawArray(data, info, verbose="error")
        return raw.filter(1, None, verbose="error")

    total = as_raw(clean + sum(parts.values()))
    parts = {name: as_raw(part).get_data() for name, part in parts.items()}
    return Simulation(total, as_raw(clean), parts)


def _background(
    info: mne.Info, times: Array, is_eeg: bool, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return brain signal with sensor noise, ``(n_channels, n_times)``, and its scale.

    The scale, ``(n_channels,)``, is the standard deviation of each channel's type.
    """
    positions = rng.standard_normal((48, 3))
    positions[:, 2] = abs(positions[:, 2])
    positions *= (
        rng.uniform(0.03, 0.055, (48, 1)) / np.linalg.norm(positions, axis=1)[:, None]
    )
    field: _Forward = _dipole_potential if is_eeg else _dipole_field
    topographies = np.transpose(
        [
            field(info, HEAD_CENTRE + position, rng.standard_normal(3))
            for position in positions
        ]
    )
    topographies /= np.linalg.norm(topographies, axis=0) * rng.uniform(1, 2, 48)
    data = topographies @ _waveforms.brain(
        rng, times, has_alpha=positions[:, 1] < -0.02
    )
    types = np.array(info.get_channel_types())
    unit = {"eeg": 10e-6, "grad": 4e-12, "mag": 2e-13}[min(types)]
    data *= unit / data[types == min(types)].std()
    scale = np.array([data[types == kind].std() for kind in types])
    return data + 0.05 * scale[:, None] * rng.standard_normal(data.shape), scale


def _artifact(
    name: str,
    info: mne.Info,
    times: Array,
    is_eeg: bool,
    heart_rate: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return an artifact's topography ``(n_channels,)`` and time course ``(n_times,)``."""
    near: _Forward = _dipole_potential if is_eeg else _dipole_field
    far: _Forward = _dipole_potential if is_eeg else _magnetic_dipole_field
    if name in ("blinks", "saccades"):
        moment = np.array([0, 0.6, 0.8] if name == "blinks" else [1.0, 0, 0])
        time_course = getattr(_waveforms, name)(rng, times)
        return near(info, _EYES[0], moment) + near(info, _EYES[1], moment), time_course
    if name == "heartbeat":
        pattern = far(info, _HEART, np.array([0.9, 0.4, 0.1]))
        return pattern, _waveforms.heartbeats(rng, times, heart_rate)
    if name == "muscle":
        return near(info, _JAW, np.array([0.3, 0.2, 1])), _waveforms.muscle(rng, times)
    if name == "watch":
        return far(info, _WRIST, np.array([0, 1.0, 1])), 1.0 * (times % 1 < 0.03)
    return np.eye(info["nchan"])[info["nchan"] // 2], _waveforms.pops(rng, times)


_PLANAR_BASELINE = 0.0168  # metres, in a Neuromag gradiometer


def _dipole_potential(info: mne.Info, position: Array, moment: Array) -> Array:
    """Return the potential of a current dipole in an unbounded conductor."""
    offset = sensor_positions(info) - position
    return offset @ moment / np.linalg.norm(offset, axis=1) ** 3


def _dipole_field(info: mne.Info, position: Array, moment: Array) -> Array:
    """Return the field of a current dipole in a conducting sphere."""
    return _at_sensors(info, lambda points: field_in_sphere(points, position, moment))


def _magnetic_dipole_field(info: mne.Info, position: Array, moment: Array) -> Array:
    """Return the field of a magnetic dipole, which models a distant heart or watch."""

    def field(points: Array) -> Array:
        offset = points - position
        distance = np.linalg.norm(offset, axis=1, keepdims=True)
        return (
            3 * offset * (offset @ moment)[:, None] / distance**5 - moment / distance**3
        )

    return _at_sensors(info, field)


def _at_sensors(info: mne.Info, field: Callable[[Array], Array]) -> Array:
    """Sample a field with point magnetometers and two-point planar gradiometers."""
    points = sensor_positions(info)
    axes = np.array([channel["loc"][3:] for channel in info["chs"]]).reshape(-1, 3, 3)
    if info["dev_head_t"] is not None:
        axes = axes @ info["dev_head_t"]["trans"][:3, :3].T
    step = axes[:, 0] * _PLANAR_BASELINE / 2
    gradient = (field(points + step) - field(points - step)) / _PLANAR_BASELINE
    is_planar = np.array(info.get_channel_types()) == "grad"
    return np.sum(
        np.where(is_planar[:, None], gradient, field(points)) * axes[:, 2], axis=1
    )
