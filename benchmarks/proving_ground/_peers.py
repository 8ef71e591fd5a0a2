"""The cleanings of ICLabel and of MNE's ``find_bads_*``, which share one decomposition."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import mne
import numpy as np
from mne.preprocessing import ICA

from ._trial import DEFAULT_CLASSES, RawOrEpochs
from .measures import flat

_MAX_COMPONENTS, _MAX_SAMPLES, _MAX_SFREQ = 64, 60_000, 256
_ICLABEL_CLASSES = {
    "eye blink": "eog",
    "heart beat": "ecg",
    "line noise": "line_noise",
    "muscle artifact": "muscle",
    "channel noise": "ch_noise",
}


class Peers:
    """The peers on one recording. Each returns the cleaned channels, or None if it cannot.

    ``names`` are the true names of the channels to clean, which come first, and
    ``electrodes`` are their positions. The peers get both, even where ``clean`` does not.
    """

    def __init__(
        self,
        inst: RawOrEpochs,
        names: list[str],
        electrodes: dict[str, np.ndarray],
        classes: tuple[str, ...] = DEFAULT_CLASSES,
    ) -> None:
        self.inst, self.names, self.electrodes = inst, names, electrodes
        self.classes, self.picks = classes, np.arange(len(names))
        self.data, self.is_eeg = inst.get_data(self.picks), "meg" not in inst
        self.is_raw = isinstance(inst, mne.io.BaseRaw)

    @cached_property
    def _to_average(self) -> tuple[list[str], np.ndarray]:
        """The electrodes, and what takes the channels to their average reference."""
        names = self.names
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
    def _filtered(self) -> RawOrEpochs:
        sfreq = self.inst.info["sfreq"]
        copy = self.inst.copy().filter(1, 100 if sfreq > 200 else None, picks="all")
        copy.info["bads"] = []  # the decomposition has to cover every channel
        return copy.resample(250) if sfreq > _MAX_SFREQ else copy

    @cached_property
    def _prescribed(self) -> RawOrEpochs:
        """The copy that ICLabel's docs ask for: 1-100 Hz, average reference, positions."""
        held, (sites, to_average) = self._filtered, self._to_average
        if not self.is_eeg:
            return held
        count, data = len(self.picks), held.get_data()
        kinds = ["eeg"] * len(sites) + held.get_channel_types()[count:]
        info = mne.create_info(sites + held.ch_names[count:], held.info["sfreq"], kinds)
        places = {site: self.electrodes[site] for site in sites}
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
            int(min(rank, _MAX_COMPONENTS)),
            method="picard_h2",
            fit_params={"tol": 1e-4},
        )
        return ica.fit(self._prescribed, decim=-(-rows.shape[1] // _MAX_SAMPLES))

    def _without(self, components: list[int]) -> np.ndarray:
        """Drop components from the data as given: ``ica.apply``, in any reference."""
        ica = self._ica
        unmixing = ica.unmixing_matrix_ @ ica.pca_components_[: ica.n_components_]
        unmixing = unmixing / ica.pre_whitener_.T @ self._to_average[1]
        held = flat(self._filtered.get_data(self.picks))
        sources = unmixing @ held
        maps = np.linalg.solve(sources @ sources.T, sources @ held.T).T
        centre = self.data.mean(axis=-1).reshape(-1, len(held)).mean(axis=0)[:, None]
        return self.data - maps[:, components] @ (
            unmixing[components] @ (self.data - centre)
        )

    def iclabel(self) -> np.ndarray | None:
        """Drop the components whose likeliest class was asked for."""
        from mne_icalabel import label_components

        if not self.electrodes:
            return None
        labels = label_components(self._prescribed, self._ica.copy(), "iclabel")[
            "labels"
        ]
        kinds = [_ICLABEL_CLASSES.get(label) for label in labels]
        return self._without(
            [i for i, kind in enumerate(kinds) if kind in self.classes]
        )

    def find_bads(self) -> np.ndarray | None:
        """Drop what MNE's detectors find. Without an EOG, use two frontal electrodes."""
        if self.is_eeg and not self.electrodes:
            return None
        ica, inst, classes = self._ica.copy(), self._prescribed, self.classes
        front = (
            sorted(self._to_average[0], key=lambda n: self.electrodes[n][1])[-2:]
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


def run_peers(inst: RawOrEpochs, *arguments: Any) -> dict[str, RawOrEpochs]:
    """Return the output of each peer that applies. The arguments are those of ``Peers``.

    A peer that fails on a recording leaves it uncleaned.
    """
    peers, outputs = Peers(inst, *arguments), {}
    for name, method in (("ICLabel", peers.iclabel), ("find_bads", peers.find_bads)):
        try:
            data = method()
        except (ImportError, MemoryError):
            raise  # no fault of the peer
        except Exception as error:
            print(f"{name} failed on {inst}: {error!r}")
            data = peers.data
        if data is not None:
            outputs[name] = inst.copy().apply_function(
                lambda _, data=data: data, peers.picks, channel_wise=False
            )
    return outputs
