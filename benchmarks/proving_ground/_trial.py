"""A simulated recording whose every part is known."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy import signal

from . import _artifacts, _brain
from ._conditions import ARTIFACTS, Conditions, draw_conditions, is_held_out
from ._head import TEN_TWENTY, Part, Simulator, directions

_CHAINS = (
    "Fp1 F7 T7 P7 O1",
    "Fp2 F8 T8 P8 O2",
    "Fp1 F3 C3 P3 O1",
    "Fp2 F4 C4 P4 O2",
    "Fz Cz Pz",
)
DOUBLE_BANANA = [pair for chain in _CHAINS for pair in pairwise(chain.split())]
#: What stands for 1 µV in each type of channel, so that the backgrounds are comparable.
MICROVOLT = {"eeg": 1e-6, "eog": 1e-6, "ecg": 1e-6, "mag": 3e-14, "grad": 7e-13}


def _pairs(cap: list[str]) -> list[tuple[str, str]]:
    """Return the double banana, or else each site with the nearest one behind it."""
    if cap == TEN_TWENTY:
        return DOUBLE_BANANA
    unit_vectors = directions(cap)
    is_behind = unit_vectors[None, :, 1] < unit_vectors[:, None, 1] - 0.25
    nearest = np.where(is_behind, unit_vectors @ unit_vectors.T, -np.inf).argmax(axis=1)
    return [(cap[i], cap[nearest[i]]) for i in np.flatnonzero(is_behind.any(axis=1))]


def derivation(sim: Simulator) -> tuple[list[str], np.ndarray]:
    """Return the channels' true names, and their (n_channels, n_rows) montage."""
    head, reference = sim.head, sim.conditions["reference"]
    rows = np.eye(head.n_rows)
    if head.helmet is not None:
        return head.helmet.ch_names, rows[len(head.sites) :]
    row = dict(zip(head.sites, rows, strict=True))
    if reference == "bipolar":
        pairs = _pairs(head.cap)
        return [f"{a}-{b}" for a, b in pairs], np.array(
            [row[a] - row[b] for a, b in pairs]
        )
    cap = np.array([row[name] for name in head.cap])
    ear = row[str(sim.rng("ear").choice(["A1", "A2"]))]
    return head.cap, cap - {"average": cap.mean(axis=0), "Cz": row["Cz"], "ear": ear}[
        reference
    ]


def eog_derivation(sim: Simulator) -> np.ndarray:
    """Return the (2, n_rows) matrix that approximates a vertical and a horizontal EOG."""
    row = dict(zip(sim.head.sites, np.eye(sim.head.n_rows), strict=False))
    return np.array([row["Fp1"] - (row["A1"] + row["A2"]) / 2, row["F7"] - row["F8"]])


def describe(sim: Simulator, names: list[str], extras: dict[str, str]) -> mne.Info:
    """Return the info of these channels and of some more, by name and type."""
    head, conditions = sim.head, sim.conditions
    shown = names
    if conditions["layout"] == "neither":
        shown = [f"EEG {number:03}" for number in range(1, len(names) + 1)]
    kinds = ["mag" if head.is_meg else "eeg"] * len(names)
    info = mne.create_info([*shown, *extras], sim.sfreq, [*kinds, *extras.values()])
    if head.helmet is not None:
        for channel, sensor in zip(info["chs"], head.helmet["chs"], strict=False):
            channel.update(
                loc=sensor["loc"].copy(),
                coil_type=sensor["coil_type"],
                unit=sensor["unit"],
            )
        info["dev_head_t"] = head.helmet["dev_head_t"].copy()
    elif conditions["layout"] == "positions":
        known = head.positions(conditions["digitised"])
        # As in MNE, a bipolar channel is where its anode is.
        places = {name: known[name.split("-")[0]] for name in names}
        info.set_montage(
            mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error"
        )
    with info._unlock():
        info["highpass"] = float(conditions["highpass"])
        if not head.is_meg:
            info["custom_ref_applied"] = FIFF.FIFFV_MNE_CUSTOM_REF_ON
    if conditions["line_freq_given"]:
        info["line_freq"] = conditions["mains_hz"]
    return info


RawOrEpochs = mne.io.BaseRaw | mne.BaseEpochs

DEFAULT_CLASSES = ("eog", "ecg", "line_noise")
CLASSES = (*DEFAULT_CLASSES, "muscle", "ch_noise")
_MAKERS = {
    "blinks": _artifacts.blinks,
    "glances": _artifacts.saccades,
    "roving": _artifacts.slow_eye_movements,
    "heart": _artifacts.heart,
    "mains": _artifacts.line_noise,
    "muscle": _artifacts.muscle,
    "pops": _artifacts.pops,
    "spikes": _brain.spikes,
    "k_complexes": _brain.k_complexes,
    "delta": _brain.delta,
    "flicker": _brain.flicker,
    "evoked": _brain.evoked,
}


@dataclass(frozen=True)
class Trial:
    """What :func:`draw` returns. On ``picks``, ``inst`` is ``truth`` plus the artifacts.

    Attributes
    ----------
    seed : int
        The seed.
    conditions : dict
        All that was drawn. ``blinks_uv`` and the like are 0 for what is absent.
    inst : mne.io.Raw | mne.Epochs
        The recording, as a user would hold it.
    truth : mne.io.Raw | mne.Epochs
        The background and the brain events. EOG and ECG channels are as in ``inst``.
    factors : dict of str to Part
        Each added artifact and brain event, as topographies and time courses.
    true_names : list of str
        The names of the scored channels, which ``inst`` may hide.
    electrodes : dict of str to ndarray
        The positions of the cap's electrodes, which ``inst`` may hide.
    """

    seed: int
    conditions: Conditions
    inst: RawOrEpochs
    truth: RawOrEpochs
    factors: dict[str, Part]
    true_names: list[str]
    electrodes: dict[str, np.ndarray]

    @property
    def held_out(self) -> bool:
        """Whether its real parts come from the held-out people."""
        return is_held_out(self.seed)

    @property
    def picks(self) -> np.ndarray:
        """The scored channels. They come first, before any EOG and ECG."""
        return np.arange(len(self.true_names))

    @property
    def parts(self) -> dict[str, np.ndarray]:
        """Each added part, with the shape and the units of ``inst.get_data(picks)``."""
        return {name: part.array() for name, part in self.factors.items()}

    @property
    def part_classes(self) -> dict[str, str]:
        """Each part's class: one of ``CLASSES``, or ``"brain"``."""
        return {
            name: ARTIFACTS[name][0] if name in ARTIFACTS else "brain"
            for name in self.factors
        }

    @property
    def asked(self) -> tuple[str, ...]:
        """The classes that every method is asked to remove."""
        return tuple(
            name for name in CLASSES if self.conditions.get(f"ask_{name}", True)
        )

    @cached_property
    def microvolt(self) -> np.ndarray:
        """The (n_picks, 1) size of 1 µV, or of what stands for it in MEG."""
        return np.array(
            [[MICROVOLT[kind]] for kind in self.inst.get_channel_types(self.picks)]
        )

    def total(self, *classes: str) -> np.ndarray:
        """Return the sum of the parts of some classes."""
        shape = (len(self.picks), len(self.inst.times))
        total = np.zeros(
            (len(self.inst), *shape) if self.conditions["epoch_seconds"] else shape
        )
        for name, kind in self.part_classes.items():
            if kind in classes:
                total += self.factors[name].array()
        return total


def _make_parts(sim: Simulator) -> dict[str, Part]:
    names = (*sim.conditions["artifacts"], *sim.conditions["brain"])
    parts = {name: _MAKERS[name](sim) for name in names if name != "gamma"}
    for hertz in _brain.GAMMA_HZ:
        if "gamma" in names and hertz < 0.45 * sim.sfreq:
            parts[f"gamma_{hertz}"] = _brain.gamma(sim, hertz)
    return parts


def _reference_channels(
    sim: Simulator, ongoing: np.ndarray, parts: dict[str, Part]
) -> dict[str, np.ndarray]:
    """Return any EOG, which sees the frontal brain too, and any ECG, in µV."""
    rng, channels = sim.rng("reference channels"), {}
    if sim.conditions["eog_channels"]:
        near, eyes, rest = (
            eog_derivation(sim),
            rng.uniform(1.3, 2.2),
            rng.uniform(0.3, 0.7),
        )
        eog = rest * near @ ongoing + rng.normal(0, 2, (2, len(sim.times)))
        for name, part in parts.items():
            is_eyes = name in ARTIFACTS and ARTIFACTS[name][0] == "eog"
            eog += (eyes if is_eyes else rest) * near @ part.maps @ part.courses
        channels = {"VEOG": eog[0], "HEOG": eog[1]}
    if sim.conditions["ecg_channel"]:
        rng = sim.rng("lead")
        # The heart beats whether or not it shows on the scalp; one lead in ten is off.
        size = rng.uniform(300, 1200) * rng.choice([1, -1, 0], p=[0.7, 0.2, 0.1])
        lead = size * np.r_[1, rng.normal(0, 0.4, 2)] @ _artifacts.heart_vector(sim)
        channels["ECG"] = (
            lead + 40 * sim.smooth_noise(rng, 0.4) + rng.normal(0, 10, len(lead))
        )
    return channels


def _as_recorded(sim: Simulator, rows: np.ndarray) -> np.ndarray:
    """High-pass with MNE's default filter, and cut any epochs."""
    conditions = sim.conditions
    if conditions["highpass"]:
        taps = mne.filter.create_filter(
            None, sim.sfreq, conditions["highpass"], None, verbose="error"
        )
        padded = np.pad(rows, ((0, 0), (len(taps) // 2,) * 2), "reflect")
        rows = signal.oaconvolve(padded, taps[None], "valid", axes=1)
    if not conditions["epoch_seconds"]:
        return rows
    offsets = _epoch_offsets(sim)
    epochs = rows[:, sim.stimuli[:, None] + offsets].transpose(1, 0, 2)
    if conditions["baseline"]:
        epochs = epochs - epochs[..., offsets <= 0].mean(axis=-1, keepdims=True)
    return epochs


def _epoch_offsets(sim: Simulator) -> np.ndarray:
    length = round(sim.conditions["epoch_seconds"] * sim.sfreq)
    return np.arange(length) - round(0.2 * sim.sfreq)


def _container(sim: Simulator, data: np.ndarray, info: mne.Info) -> RawOrEpochs:
    if not sim.conditions["epoch_seconds"]:
        raw = mne.io.RawArray(data, info.copy(), verbose="error")
        if "evoked" in sim.conditions["brain"]:
            raw.set_annotations(mne.Annotations(sim.times[sim.stimuli], 0, "stimulus"))
        return raw
    events = np.c_[sim.stimuli, np.tile([0, 1], (len(sim.stimuli), 1))]
    baseline = (None, 0) if sim.conditions["baseline"] else None
    tmin = _epoch_offsets(sim)[0] / sim.sfreq
    return mne.EpochsArray(
        data, info.copy(), events, tmin, baseline=baseline, verbose="error"
    )


def draw(seed: int, **pinned: Any) -> Trial:
    """Draw a recording with a known truth. The same arguments give the same samples.

    Parameters
    ----------
    seed : int
        Any from 0 up. Those with ``seed % 3 == 2`` use only the held-out people,
        and the rest only the development people.
    **pinned
        Conditions to fix, by their keys in ``Trial.conditions``: for instance
        ``artifacts=("blinks",), brain=(), n_channels=19, blinks_uv=80``.

    Returns
    -------
    trial : Trial
        The recording, its truth and its parts.
    """
    sim = Simulator(seed, draw_conditions(seed, **pinned))
    with mne.utils.use_log_level("error"):
        ongoing, parts = _brain.background(sim), _make_parts(sim)
        extras = _reference_channels(sim, ongoing, parts)
    names, derive = derivation(sim)
    if sim.conditions["layout"] == "neither":  # their order must not tell either
        order = sim.rng("order").permutation(len(names))
        names, derive = [names[index] for index in order], derive[order]
    info = describe(sim, names, {name: name[-3:].lower() for name in extras})
    units = np.array([[MICROVOLT[kind]] for kind in info.get_channel_types()])
    scored = slice(len(names))
    factors = {
        name: Part(units[scored] * derive @ part.maps, _as_recorded(sim, part.courses))
        for name, part in parts.items()
    }
    truth = units * _as_recorded(sim, np.vstack([derive @ ongoing, *extras.values()]))
    for name in factors:
        if name not in ARTIFACTS:
            truth[..., scored, :] += factors[name].array()
    data = truth.copy()
    for name in sim.conditions["artifacts"]:
        data[..., scored, :] += factors[name].array()
    positions = sim.head.positions(sim.conditions["digitised"])
    return Trial(
        seed,
        sim.conditions,
        _container(sim, data, info),
        _container(sim, truth, info),
        factors,
        list(names),
        {name: positions[name] for name in sim.head.cap},
    )
