"""Other people's cleanings. Each gives the cleaned channels, or None if it does not apply."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import mne
import numpy as np
from mne.preprocessing import ICA

from ._oracle import oracle
from ._task import Task
from ._trial import Recording
from .measures import flat

_MOST_COMPONENTS, _MOST_SAMPLES, _HIGHEST_RATE = 64, 60_000, 256
_ASR_EVERY = 5  # trials: it takes longer than the other peers together
_ICLABEL_CLASSES = {
    "eye blink": "eog",
    "heart beat": "ecg",
    "line noise": "line_noise",
    "muscle artifact": "muscle",
    "channel noise": "ch_noise",
}


class Peers:
    """The peers of one task. ICLabel and MNE's detectors share a decomposition."""

    def __init__(self, task: Task) -> None:
        self.task, self.data = task, task.inst.get_data(task.picks)
        self.is_eeg = "meg" not in task.inst
        self.is_raw = isinstance(task.inst, mne.io.BaseRaw)

    @cached_property
    def _to_average(self) -> tuple[list[str], np.ndarray]:
        """The electrodes, and what takes the channels to their average reference."""
        names = self.task.true_names
        if not self.is_eeg:
            return names, np.eye(len(names))
        chains = [name.split("-") for name in names]
        sites = list(dict.fromkeys(site for chain in chains for site in chain))
        wiring = np.zeros((len(names), len(sites)))
        for row, chain in zip(wiring, chains, strict=True):
            row[[sites.index(site) for site in chain]] = (1, -1)[: len(chain)]
        inverse = np.linalg.pinv(wiring)
        return sites, inverse - inverse.mean(axis=0)

    @cached_property
    def _filtered(self) -> Recording:
        sfreq = self.task.inst.info["sfreq"]
        copy = self.task.inst.copy().filter(
            1, 100 if sfreq > 200 else None, picks="all"
        )
        copy.info["bads"] = []  # the decomposition has to cover every channel
        return copy.resample(250) if sfreq > _HIGHEST_RATE else copy

    @cached_property
    def _prescribed(self) -> Recording:
        """The copy that ICLabel's docs ask for: 1-100 Hz, average reference, positions."""
        held, (sites, to_average) = self._filtered, self._to_average
        if not self.is_eeg:
            return held
        count, data = len(self.task.picks), held.get_data()
        kinds = ["eeg"] * len(sites) + held.get_channel_types()[count:]
        info = mne.create_info(sites + held.ch_names[count:], held.info["sfreq"], kinds)
        places = {site: self.task.electrodes[site] for site in sites}
        info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
        data = np.concatenate(
            [to_average @ data[..., :count, :], data[..., count:, :]], -2
        )
        return (mne.io.RawArray if self.is_raw else mne.EpochsArray)(data, info)

    @cached_property
    def _ica(self) -> ICA:
        """Extended Infomax's solution, found by our faster solver of the same objective."""
        rows = flat(self._prescribed.get_data("data"))
        rank = np.linalg.matrix_rank(np.corrcoef(rows), 1e-6, hermitian=True)
        ica = ICA(
            int(min(rank, _MOST_COMPONENTS)),
            method="picard_h2",
            fit_params={"tol": 1e-4},
        )
        return ica.fit(self._prescribed, decim=-(-rows.shape[1] // _MOST_SAMPLES))

    def _without(self, components: list[int]) -> np.ndarray:
        """Drop components from the data as given: ``ica.apply``, in any reference."""
        ica = self._ica
        unmixing = ica.unmixing_matrix_ @ ica.pca_components_[: ica.n_components_]
        unmixing = unmixing / ica.pre_whitener_.T @ self._to_average[1]
        held = flat(self._filtered.get_data(self.task.picks))
        sources = unmixing @ held
        maps = np.linalg.solve(sources @ sources.T, sources @ held.T).T
        centre = self.data.mean(axis=-1).reshape(-1, len(held)).mean(axis=0)[:, None]
        return self.data - maps[:, components] @ (
            unmixing[components] @ (self.data - centre)
        )

    def uncleaned(self) -> np.ndarray:
        """Do nothing."""
        return self.data

    def oracle(self) -> np.ndarray | None:
        """Filter each band as well as the truth allows."""
        return oracle(self.task.trial) if self.task.trial else None

    def iclabel(self) -> np.ndarray | None:
        """Drop the components whose likeliest class was asked for."""
        from mne_icalabel import label_components

        if not self.task.electrodes:
            return None
        labels = label_components(self._prescribed, self._ica.copy(), "iclabel")[
            "labels"
        ]
        kinds = [_ICLABEL_CLASSES.get(label) for label in labels]
        return self._without(
            [i for i, kind in enumerate(kinds) if kind in self.task.classes]
        )

    def find_bads(self) -> np.ndarray | None:
        """Drop what MNE's detectors find. Without an EOG, two front electrodes stand in."""
        if self.is_eeg and not self.task.electrodes:
            return None
        ica, inst, classes = self._ica.copy(), self._prescribed, self.task.classes
        front = (
            sorted(self._to_average[0], key=lambda n: self.task.electrodes[n][1])[-2:]
            if self.is_eeg
            else None
        )
        found = []
        if "eog" in inst or front:
            found += ica.find_bads_eog(inst, None if "eog" in inst else front)[0]
        if "ecg" in classes and ("ecg" in inst or not self.is_eeg):
            found += ica.find_bads_ecg(
                inst, method="ctps" if self.is_raw else "correlation"
            )[0]
        if "muscle" in classes:
            found += ica.find_bads_muscle(inst)[0]
        return self._without(sorted(set(found)))

    def zapline(self) -> np.ndarray | None:
        """Remove the mains of continuous EEG, given its frequency."""
        from mne_denoise.zapline import ZapLine

        if not (self.task.mains_hz and self.is_raw and self.is_eeg):
            return None
        held = flat(self.data)
        model = ZapLine(self.task.inst.info["sfreq"], self.task.mains_hz)
        return self.data - held + 1e-6 * model.fit_transform(1e6 * held)

    def asr(self) -> np.ndarray | None:
        """Subtract what ASR takes from continuous EEG high-passed at 1 Hz."""
        from mne_denoise.asr import ASR

        is_skipped = self.task.trial and self.task.trial.seed % _ASR_EVERY
        if is_skipped or not (self.is_raw and self.is_eeg):
            return None
        sfreq, live = self.task.inst.info["sfreq"], self.data.std(axis=1) > 0
        held = self.data[live]
        if self.task.inst.info["highpass"] < 1:
            held = mne.filter.filter_data(held, sfreq, 1, None)
        cleaned = self.data.copy()
        cleaned[live] += 1e-6 * ASR(sfreq).fit_transform(1e6 * held) - held
        return cleaned


#: Each peer's method, and the package that it needs beside MNE.
PEERS: dict[str, tuple[Callable[[Peers], np.ndarray | None], str | None]] = {
    "uncleaned": (Peers.uncleaned, None),
    "oracle": (Peers.oracle, None),
    "ICLabel": (Peers.iclabel, "mne-icalabel"),
    "find_bads": (Peers.find_bads, "scikit-learn"),
    "ASR": (Peers.asr, "mne-denoise"),
    "ZapLine": (Peers.zapline, "mne-denoise"),
}
