"""Neither a flat reference nor a focal source in the brain is a fault."""

from functools import cache

import mne
import numpy as np
import pytest
from faults_added import break_electrode
from helpers import real, require_recordings
from proving_ground.real._loaders import load_invaders
from scipy import signal

from mne_icaplus import clean, datasets, find_faults


@cache
def _resting(person):
    return real("eegmat", person).pick("eeg").crop(0, 120).filter(1, 45).resample(200)


@cache
def dipole_topography(person, name, depth, direction=None):
    """Return the topography of a dipole in a head of four layers, with a peak of 1."""
    raw = _resting(person)
    sphere = mne.make_sphere_model("auto", "auto", raw.info)
    place = raw.info["chs"][raw.ch_names.index(name)]["loc"][:3] - sphere["r0"]
    radial = place / np.linalg.norm(place)
    dipole = {
        "rr": (sphere["r0"] + depth * sphere.radius * radial)[None],
        "nn": radial[None],
    }
    space = mne.setup_volume_source_space(pos=dipole)
    gains = mne.make_forward_solution(raw.info, None, space, sphere)["sol"]["data"]
    topography = gains @ (radial if direction is None else direction)
    topography -= topography.mean()
    return topography / abs(topography).max()


def pulses(times, interval, shape):
    source = np.zeros(len(times))
    source[np.searchsorted(times, np.arange(3, times[-1] - 3, interval))] = 1
    return signal.oaconvolve(source, shape / abs(shape).max(), "same")


@pytest.mark.parametrize("person", ["v3p", "v151", "v219"])
def test_a_dead_electrode_is_not_the_reference(person):
    require_recordings()
    raw, silent = datasets.load_child(person).crop(0, 60), []
    for name in raw.ch_names:
        faults = find_faults(raw.copy().apply_function(lambda x: 0 * x, [name]))
        assert name in faults.channels or name == "Cz"
        silent += [name] * (name not in {*faults.channels, *faults.uncertain})
    assert not silent


def test_a_flat_derivation_is_dead(eeg):
    eeg.set_montage(None).rename_channels(lambda name: f"{name}-M2")
    assert list(
        find_faults(eeg.apply_function(lambda x: 0 * x, ["C3-M2"])).channels
    ) == ["C3-M2"]


@pytest.mark.parametrize("name", ["Cz", "C3", "Pz", "T7"])
def test_an_electrode_that_is_the_reference_is_not_interpolated(eeg, name):
    assert not find_faults(eeg.set_eeg_reference([name])).channels


@pytest.mark.parametrize("kind", ["seizure", "spikes", "mu"])
@pytest.mark.parametrize(
    ("person", "name"), [(0, "C3"), (2, "C3"), (5, "P4"), (6, "F3")]
)
def test_a_repair_keeps_a_focal_source(person, name, kind):
    raw = _resting(person).copy()
    times = raw.times
    source = {
        "seizure": 1e-4 * np.sin(2 * np.pi * 5 * times) * (abs(times - 60) < 15),
        "spikes": 2e-4
        * pulses(times, 2.3, np.r_[np.hanning(14), -0.4 * np.hanning(50)]),
        "mu": 6e-5 * np.sin(2 * np.pi * 10.5 * times),
    }[kind]
    raw._data += np.outer(dipole_topography(person, name, 0.7), source)
    result = clean(raw, classes=["line_noise"], repair=True)
    assert result.inst.get_data(name)[0] @ source > 0.9 * source @ source
    # The same on that electrode alone is a fault.
    raw = _resting(person).copy().apply_function(lambda x: x + 2 * source, [name])
    faults = find_faults(raw)
    assert name in {*faults.channels, *sum(faults.stretches.ch_names, ())}
    assert kind == "mu" or not faults.uncertain


def test_a_more_superficial_source_is_kept_or_named():
    raw = _resting(0).copy()
    source = 1e-4 * np.sin(2 * np.pi * 5 * raw.times) * (abs(raw.times - 60) < 15)
    raw._data += np.outer(dipole_topography(0, "C3", 0.82), source)
    result = clean(raw, classes=["line_noise"], repair=True)
    is_kept = result.inst.get_data("C3")[0] @ source > 0.9 * source @ source
    assert is_kept or "focal source" in result.doubts["channels"]


@pytest.mark.parametrize("reference", [[], "average"])
@pytest.mark.parametrize(
    ("depth", "direction"), [(0.7, None), (0.3, None), (0.4, (0, 1, 0))]
)
def test_k_complexes_are_no_movements(depth, direction, reference):
    raw = _resting(2).copy()
    source = 3e-4 * pulses(raw.times, 11, np.r_[-np.hanning(90), 0.6 * np.hanning(130)])
    raw._data += np.outer(dipole_topography(2, "Fz", depth, direction), source)
    assert not find_faults(raw.set_eeg_reference(reference))


def test_a_channel_that_never_recovers_is_bad_throughout():
    require_recordings()
    assert list(find_faults(load_invaders()).channels) == ["Cz"]


@pytest.mark.parametrize(
    ("name", "kind", "limit"),
    [("bad_noise", "hissing", 100), ("bad_pop", "popping", 1000)],
)
def test_a_user_sets_the_thresholds(eeg, rng, name, kind, limit):
    break_electrode(eeg, "C3", kind, rng)
    assert find_faults(eeg) and not find_faults(
        eeg, thresholds={name: limit, "bad_pop": 1000}
    )
    assert not clean(
        eeg, n_components=5, thresholds={name: limit, "bad_pop": 1000}
    ).faults
    with pytest.raises(ValueError, match="bad_noise"):
        find_faults(eeg, thresholds={"noise": 3})


@pytest.mark.parametrize("is_annotated", [False, True])
@pytest.mark.parametrize("seconds", [(30, 35), (0, 25), (35, 90)])
def test_zeros_in_a_dc_coupled_recording(eeg, rng, seconds, is_annotated):
    eeg._data += rng.normal(0, 0.01, (30, 1))
    inside = (eeg.times >= seconds[0]) & (eeg.times < seconds[1])
    eeg._data[:, inside] = 0
    if is_annotated:
        eeg.annotations.append(seconds[0], seconds[1] - seconds[0], "BAD_ACQ_SKIP")
    result = clean(eeg, n_components=12)
    assert result.labels.select("eog") and result.removed["line_noise"] > 0
    assert not result.inst.get_data()[:, inside].any() and not result.faults.channels
    assert ("stretches" in result.doubts) != is_annotated
