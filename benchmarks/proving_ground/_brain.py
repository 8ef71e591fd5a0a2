"""Brain activity: the background, and events that a cleaning must keep."""

from __future__ import annotations

import numpy as np

from . import _donors
from ._head import TEN_TWENTY, Part, Simulator, directions, gaussian, unit

_N_DIPOLES, _N_DISTINCT = 400, 24
_RHYTHMS = [
    ("O1", 1),
    ("O2", 1),
    ("POz", 1),
    ("P4", 1),
    ("C3", 2),
    ("C4", 2),
    ("Fz", 0.6),
]
#: The share of simulated activity that fills what eegmat's authors filtered out.
_FILL = 0.3


def _rms_by_type(sim: Simulator, maps: np.ndarray) -> np.ndarray:
    """Return, for each row, the RMS over its sensor type of sources of unit variance."""
    sizes = np.empty((len(maps), 1))
    for index, rows in enumerate(sim.head.row_groups()):
        seen = maps[rows] if index else maps[: len(TEN_TWENTY)]
        seen = seen if index else seen - seen.mean(axis=0)
        sizes[rows] = np.sqrt(np.sum(seen**2) / len(seen))
    return sizes


def _simulated(sim: Simulator) -> np.ndarray:
    """Return 1/f activity all over the cortex, waxing and waning rhythms, and sensor noise."""
    rng, hertz = sim.rng("background"), sim.hertz
    places = unit(rng.standard_normal((_N_DIPOLES, 3)))
    places[:, 2] = np.where(places[:, 2] < -0.3, -places[:, 2], places[:, 2])
    n_rhythms = len(_RHYTHMS)
    places[:n_rhythms] = unit(
        directions([site for site, _ in _RHYTHMS]) + rng.normal(0, 0.12, (n_rhythms, 3))
    )
    moments = unit(places + rng.normal(0, 0.6, places.shape))
    maps = sim.head.fields(
        places * rng.uniform(0.5, 0.82, (_N_DIPOLES, 1)), moments, True
    )
    maps[:, :_N_DISTINCT] *= 3 * rng.lognormal(0, 0.35, _N_DISTINCT)
    maps[:, :4] *= rng.uniform(0.8, 2.5)
    maps *= rng.uniform(7, 14) / _rms_by_type(sim, maps)

    # Many weak Gaussian sources are no different from as many as there are sensors.
    axes, sizes, _ = np.linalg.svd(maps[:, _N_DISTINCT:], full_matrices=False)
    maps = np.c_[maps[:, :_N_DISTINCT], axes * sizes].astype(np.float32)
    knee, slope, alpha = (
        rng.uniform(0.7, 2.5),
        rng.uniform(1.3, 2),
        rng.uniform(8.5, 11.5),
    )
    falling = ((hertz**2 + knee**2) ** (-slope / 4)).astype(np.float32)
    spectra = np.tile(falling, (maps.shape[1], 1))
    for spectrum, (_, ratio) in zip(spectra, _RHYTHMS, strict=False):
        peak = gaussian(hertz, ratio * alpha + rng.normal(0, 0.3), 0.8 * ratio)
        spectrum += 1.5 * peak + gaussian(hertz, alpha, 1) * (ratio == 2)
    courses = sim.noise(rng, spectra)
    for course in courses[:_N_DISTINCT]:
        course *= np.exp(0.4 * sim.smooth_noise(rng, rng.uniform(0.3, 1.5)) - 0.16)
    sensor_noise = (
        rng.uniform(0.4, 1.2)
        * np.sqrt(sim.sfreq / 250)
        * rng.lognormal(0, 0.25, (len(maps), 1))
    )
    return maps @ courses + sensor_noise * rng.standard_normal(
        (len(maps), len(sim.times)), np.float32
    )


def _real(sim: Simulator) -> np.ndarray:
    """Return a segment of an eegmat recording, mirrored at its end if it is too short."""
    held = _donors.background(sim.conditions["person"])
    data = np.array([held[site] for site in sim.head.sites])
    needed = round((sim.seconds + 0.1) * _donors.EEGMAT_HZ)
    spare = data.shape[1] - needed
    start = sim.rng("stretch").integers(max(spare, 1))
    data = np.pad(data, ((0, 0), (0, max(-spare, 0))), "reflect")[
        :, start : start + needed
    ]
    return _donors.resampled(data, _donors.EEGMAT_HZ, sim.sfreq)[:, : len(sim.times)]


def background(sim: Simulator) -> np.ndarray:
    """Return (n_rows, n_times) in µV, with the electrodes' drifts and offsets."""
    conditions, rng, n_rows = sim.conditions, sim.rng("drift"), sim.head.n_rows
    if conditions["background"] == "simulated":
        data = _simulated(sim)
    else:
        data = _real(sim).astype(float)
        if conditions["filled"]:
            data += _FILL * _simulated(sim)
    if conditions["drift"]:
        spectra = np.tile(1 / (1 + (sim.hertz / 0.03) ** 2) ** 0.75, (n_rows, 1))
        data += (
            rng.uniform(3, 12)
            * rng.lognormal(0, 0.4, (n_rows, 1))
            * sim.noise(rng, spectra)
        )
    if conditions["offsets"] and not conditions["highpass"]:
        data += rng.normal(0, 2000, (n_rows, 1))
    return data


GAMMA_HZ = (35, 70)
_SPIKE_SITES = {
    "frontal": ["Fp1", "Fp2", "AF3", "AF4", "F3", "F4", "Fz"],
    "temporal": ["F7", "F8", "FT7", "FT8", "T7", "T8", "P7", "P8"],
    "bifrontal": ["F3 F4", "AF3 AF4"],
}


def _patch(
    sim: Simulator, rng: np.random.Generator, sites: str, width: float
) -> np.ndarray:
    """Return the (n_rows, 2) topographies of a cortical patch, and of its spread."""
    centres = np.repeat(directions(sites.split()) + rng.normal(0, 0.08, 3), 12, axis=0)
    centres += rng.normal(0, width, centres.shape)
    radius, tilt = rng.uniform(0.6, 0.8), rng.normal(0, 0.35, 3)
    places = unit(np.vstack([centres, centres + rng.normal(0, 0.12, 3)]))
    fields = sim.head.fields(radius * places, unit(places + tilt), True)
    return fields.reshape(len(fields), 2, -1).sum(axis=2)


def _spike_times(sim: Simulator, rng: np.random.Generator) -> np.ndarray:
    pattern = sim.conditions["spike_pattern"]
    if pattern == "isolated":
        return sim.onsets(rng, rng.uniform(3, 12), 1)
    gap = rng.uniform(0.6, 1.4) if pattern == "periodic" else rng.uniform(0.3, 0.5)
    gaps = gap * rng.lognormal(0, rng.uniform(0.03, 0.2), round(2 * sim.seconds / gap))
    times = np.cumsum(gaps)
    times = times[times < sim.seconds - 0.5]
    if pattern == "periodic" and rng.random() < 0.6:
        return times
    lengths = (8, 16) if pattern == "periodic" else (2, 8)
    return times[np.interp(times, sim.times, sim.bursts(rng, 20, *lengths)) > 0.3]


def spikes(sim: Simulator) -> Part:
    """Return spike-and-wave discharges: isolated, about once a second, or in fast runs."""
    rng, conditions = sim.rng("spikes"), sim.conditions
    site = str(rng.choice(_SPIKE_SITES[conditions["spike_site"]]))
    maps = _patch(sim, rng, site, rng.uniform(0.03, 0.25) * len(site.split()))
    times = np.linspace(-0.2, 0.7, 901)
    width = 0.008 * 4.5 ** rng.random()  # from a spike to a blunt sharp wave
    spike = 0.25 * gaussian(times, 2.5 * width, 1.3 * width) - gaussian(times, 0, width)
    slow = rng.uniform(0.045, 0.09)
    wave = -rng.uniform(0.3, 0.8) * gaussian(times, 3 * width + 1.8 * slow, slow)
    # A triphasic wave's main phase is positive at the scalp, as a blink is.
    sign = -1 if rng.random() < 0.25 else 1
    courses = np.zeros((2, len(sim.times)))
    for at in _spike_times(sim, rng):
        size, time_scale = sign * rng.lognormal(0, 0.2), rng.lognormal(0, 0.08)
        for course, shape in zip(courses, (spike, wave), strict=True):
            sim.add(course, at, time_scale * times, size * shape)
    return Part(sim.head.scale_to_peak(maps, conditions["spikes_uv"]), courses)


def k_complexes(sim: Simulator) -> Part:
    """Return large, slow waves at the front and the vertex: negative, then positive."""
    rng, times = sim.rng("k_complexes"), np.linspace(-0.6, 1.3, 400)
    maps = _patch(sim, rng, str(rng.choice(["F3 Fz F4", "AFz Fz FCz", "Fz Cz"])), 0.3)
    shapes = (
        0.2 * gaussian(times, -0.25, 0.06) - gaussian(times, 0, 0.11),
        0.6 * gaussian(times, 0.42, 0.18),
    )
    courses = np.zeros((2, len(sim.times)))
    for at in sim.onsets(rng, rng.uniform(6, 25), 2):
        size, time_scale = rng.lognormal(0, 0.2), rng.lognormal(0, 0.15)
        for course, shape in zip(courses, shapes, strict=True):
            sim.add(course, at, time_scale * times, size * shape)
    return Part(sim.head.scale_to_peak(maps, sim.conditions["k_complexes_uv"]), courses)


def _rhythm(
    sim: Simulator, rng: np.random.Generator, hertz: float, spread: float
) -> np.ndarray:
    """Return the phase of a rhythm whose frequency drifts."""
    return 2 * np.pi * np.cumsum(hertz + spread * sim.smooth_noise(rng, 1)) / sim.sfreq


def delta(sim: Simulator) -> Part:
    """Return bursts of rhythmic frontal delta."""
    rng = sim.rng("delta")
    maps = _patch(
        sim, rng, str(rng.choice(["AF3 AF4", "F3 Fz F4", "AF3 F7", "AF4 F8"])), 0.25
    )
    phase = _rhythm(sim, rng, rng.uniform(1.3, 3), 0.2)
    waves = np.array([np.sin(phase) + 0.2 * np.sin(2 * phase), 0.3 * np.cos(phase)])
    courses = waves * sim.bursts(rng, rng.uniform(8, 20), 2, 6)
    return Part(sim.head.scale_to_peak(maps, sim.conditions["delta_uv"]), courses)


def flicker(sim: Simulator) -> Part:
    """Return an occipital response to flicker, with two harmonics."""
    rng, hertz = sim.rng("flicker"), sim.conditions["flicker_hz"]
    maps = _patch(sim, rng, "O1 Oz O2", 0.1)
    waves = sum(
        size * np.sin(2 * np.pi * (order * hertz * sim.times + rng.random((2, 1))))
        for order, size in ((1, 1), (2, 0.4), (3, 0.15))
        if order * hertz < sim.sfreq / 2
    )
    courses = (
        waves * [[1], [0.3]] * (sim.bursts(rng, 7, 5, 5) if rng.random() < 0.6 else 1)
    )
    return Part(sim.head.scale_to_peak(maps, sim.conditions["flicker_uv"]), courses)


def evoked(sim: Simulator) -> Part:
    """Return a parietal P3 and a frontocentral N1 and P2 after each stimulus."""
    rng, times = sim.rng("evoked"), np.linspace(0, 0.8, 400)
    size = sim.conditions["evoked_uv"]
    maps = [
        sim.head.scale_to_peak(_patch(sim, rng, at, 0.25)[:, 0], size)
        for at in ("Pz", "FCz")
    ]
    shapes = (
        gaussian(times, 0.36, 0.08),
        0.5 * gaussian(times, 0.19, 0.03) - 0.7 * gaussian(times, 0.1, 0.02),
    )
    courses = np.zeros((2, len(sim.times)))
    for at in sim.times[sim.stimuli]:
        for course, shape in zip(courses, shapes, strict=True):
            sim.add(course, at + rng.normal(0, 0.01), times, rng.normal(1, 0.3) * shape)
    return Part(np.hstack(maps), courses)


def gamma(sim: Simulator, hertz: float) -> Part:
    """Return bursts of a fast rhythm."""
    rng = sim.rng(f"gamma {hertz}")
    maps = _patch(sim, rng, str(rng.choice(["C3", "C4", "Pz", "O1", "O2", "Fz"])), 0.1)
    course = np.sin(_rhythm(sim, rng, hertz, 1)) * sim.bursts(rng, 3, 0.5, 2)
    return Part(
        sim.head.scale_to_peak(maps[:, 0], sim.conditions["gamma_uv"]), course[None]
    )
