"""Try one choice of components after another on a recording."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from mne.preprocessing import ICA

from .._base import threaded
from ..artifacts import ComponentLabels, ICASources, sources_for_removal
from ..faults import Faults
from ..plugin import RawOrEpochs, loaded_copy
from ._bursts import KEEP_BURSTS, BurstSettings
from ._finishing import Order


class Preview:
    """The cleaned data for any choice, with the numbers that ``apply`` would write.

    ``runs`` has all the runs of the fit with their faults, in their order, with None in
    this one's place. Only the linear mode needs them, for its shared matrix.
    """

    def __init__(
        self,
        ica: ICA,
        inst: RawOrEpochs,
        labels: ComponentLabels,
        mode: str,
        classes: Iterable[str],
        *,
        faults: Faults | None = None,
        repair: bool = False,
        also: Collection[str] = (),
        bursts: BurstSettings = KEEP_BURSTS,
        runs: Sequence[tuple[RawOrEpochs, Faults | None] | None] = (None,),
    ) -> None:
        self._order = order = Order(
            ica, labels, {}, mode, tuple(classes), repair, also, bursts
        )
        self._inst = inst if inst.preload else loaded_copy(inst)
        self._faults = order.faults_of(self._inst, faults)
        self._runs = [run and (run[0], order.faults_of(*run)) for run in runs]
        self._seen: tuple[Faults, ICASources] | None = None

    def cleaned(
        self,
        chosen: Mapping[int, str],
        classes: Iterable[str] | None = None,
        faults: Faults | None = None,
        also: Collection[str] | None = None,
    ) -> RawOrEpochs:
        """Return a copy without the chosen components, each as the class given."""
        order = replace(
            self._order,
            labels=self._order.labels.relabel(chosen),
            chosen=chosen,
            also=self._order.also if also is None else also,
            classes=self._order.classes if classes is None else tuple(classes),
        )
        faults = self._faults if faults is None else faults
        output = loaded_copy(self._inst)
        with threaded():
            if self._seen is None or self._seen[0] != faults:
                ica_sources = sources_for_removal(
                    order.ica, self._inst, order.labels, faults
                )
                self._seen = faults, ica_sources
            runs = [run or (self._inst, faults) for run in self._runs]
            fixed = order.shared_matrix(*zip(*runs, strict=True))
            done = order.subtract(self._seen[1], self._inst, output, faults, fixed)
            order.repair_output(self._seen[1], output, faults, done.removal)
        return output
