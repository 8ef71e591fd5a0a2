"""The named cases: a real recording under one of the changes that labs make."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property, lru_cache, partial
from typing import Any

import mne
import numpy as np

from mne_icaplus import datasets

from .. import outcomes
from .._cache import cached
from .._conditions import EVERYONE
from .._head import template
from .._trial import DOUBLE_BANANA, RawOrEpochs
from . import _loaders
from ._events import find_beats, find_blinks
from ._measures import Limits, Scorer, evident, limits_for

_FP = ("Fp1", "Fp2")


@dataclass(frozen=True)
class Lab:
    """One set of recordings.

    Attributes
    ----------
    load : callable
        Gives the recording of one of the set's people.
    spelling : str
        Writes a person's name.
    mains_hz : float | None
        The line frequency, unless it was filtered out.
    forehead : tuple of str
        The channels nearest the eyes. None is given where blinks cannot be detected:
        the cap is posterior, the eyes are closed, or frontal discharges mimic them.
    keeps_reference : bool
        Whether blinks are detected under the lab's own reference. The median of the
        channels would cancel them, since most of these channels are frontal.
    """

    load: Callable[..., mne.io.BaseRaw]
    spelling: str
    mains_hz: float | None
    forehead: tuple[str, ...] = ()
    keeps_reference: bool = False


LABS = {
    "faces": Lab(datasets.load_faces, "s01", None, ("C16", "C17", "C2", "C18")),
    "meg": Lab(partial(datasets.load_meg, "sample"), "sample", 60, ("EOG 061",)),
    "infants": Lab(datasets.load_infant, "{}", None),
    "children": Lab(datasets.load_child, "{}", 50, _FP),
    "field": Lab(datasets.load_field, "{}", None, ("AF3", "AF4")),
    "movement": Lab(datasets.load_movement, "sample", None, _FP),
    "eegmmidb": Lab(datasets.load_eegmmidb, "S{:03}", 60, _FP),
    "eegmat": Lab(datasets.load_eegmat, "{}", None, _FP),
    "eeglab": Lab(datasets.load_eeglab, "sample", 60, ("FPz",)),
    "clinical": Lab(datasets.load_clinical, "sample", 50, _FP),
    "consumer": Lab(datasets.load_openbci, "sample", 60, ("EXG0", "EXG1")),
    "icu": Lab(datasets.load_icu, "{}{}", 60),
    "ssvep": Lab(datasets.load_ssvep, "{}", 50),
    "p300": Lab(datasets.load_p300, "{}", None),
    "search": Lab(_loaders.load_search, "{}", None, ("Fpz",)),
    "search_ica": Lab(_loaders.load_lab_epochs, "{}.{}", None, ("Fpz",)),
    "dual_task": Lab(_loaders.load_dual_task, "S{}", None, ("AF3", "AF4"), True),
    "bci": Lab(_loaders.load_bci, "{}", 60, ("F3", "F4"), True),
    # Its blinks are on Fp1 and "O2", and not on "Fp2": the published order may be wrong.
    "moving": Lab(_loaders.load_moving, "sample", None, ("Fp1",)),
    "oddball": Lab(_loaders.load_oddball, "{}", 50, ("EOG",), True),
    "invaders": Lab(_loaders.load_invaders, "sample", None),
    "standing": Lab(_loaders.load_standing, "sample", None, ("F3", "F4"), True),
    "neonates": Lab(_loaders.load_neonate, "sample", None),
}


@dataclass(frozen=True)
class Source:
    """One person's recording, as its lab published it."""

    lab: str
    person: str
    arguments: tuple[Any, ...]

    @property
    def name(self) -> str:
        """The lab and the person, as in ``infants/81``."""
        return f"{self.lab}/{self.person}"

    def load(self) -> mne.io.BaseRaw:
        """Return a copy with only its EEG and MEG, followed by any EOG and ECG."""
        return _read(self).copy()


@lru_cache(maxsize=1)  # a recording's variants are run one after another
def _read(source: Source) -> mne.io.BaseRaw:
    raw = LABS[source.lab].load(*source.arguments)
    return raw.pick(
        [
            *mne.pick_types(raw.info, meg=True, eeg=True, exclude=()),
            *mne.pick_types(raw.info, eog=True, ecg=True, exclude=()),
        ]
    )


def sources(lab: str) -> Iterator[Source]:
    """List a lab's recordings."""
    for who in EVERYONE.get(lab, [()]):
        arguments = who if isinstance(who, tuple) else (who,)
        person = LABS[lab].spelling.format(*arguments)
        yield Source(lab, person, arguments)


Raw = mne.io.BaseRaw
#: Variants are cut to this many seconds, to keep the run short.
_MAX_SECONDS = 125
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}


def _data_channels(raw: Raw) -> Raw:
    return raw.pick(["meg", "eeg"] if "meg" in raw else "eeg")


def _filtered(raw: Raw, low: float = 1, high: float | None = None) -> Raw:
    return raw.filter(low, high, picks="all")


def _averaged(raw: Raw) -> Raw:
    return raw.set_eeg_reference() if "eeg" in raw else raw


def _standard(raw: Raw, low: float = 1, high: float | None = None) -> Raw:
    return _averaged(_filtered(_data_channels(raw), low, high))


def _places(raw: Raw) -> np.ndarray:
    return np.array([channel["loc"][:3] for channel in raw.info["chs"]])


def _fewer(raw: Raw, count: int) -> Raw:
    """Keep the foremost electrode, and then each time the one furthest from those kept."""
    places = _places(_data_channels(raw))
    kept = [places[:, 1].argmax()]
    while len(kept) < count:
        gaps = np.linalg.norm(places[:, None] - places[kept], axis=2)
        kept.append(gaps.min(axis=1).argmax())
    return _standard(raw.pick(sorted(kept)))


def _to_one_electrode(raw: Raw, axis: int, sign: int) -> Raw:
    """Refer to the outermost electrode in a direction, which stays in as a flat line."""
    name = raw.ch_names[np.argmax(sign * _places(_data_channels(raw))[:, axis])]
    return _filtered(raw).set_eeg_reference([name])


def _bipolar(raw: Raw) -> Raw:
    raw = _filtered(_data_channels(raw)).rename_channels(lambda n: _OLD_NAMES.get(n, n))
    anodes, cathodes = map(list, zip(*DOUBLE_BANANA, strict=True))
    raw = mne.set_bipolar_reference(raw, anodes, cathodes)
    return raw.pick([f"{anode}-{cathode}" for anode, cathode in DOUBLE_BANANA])


def _unnamed(raw: Raw) -> Raw:
    raw = _filtered(_data_channels(raw)).set_montage(None)
    raw.pick(np.random.default_rng(0).permutation(raw.ch_names).tolist())
    return raw.rename_channels(
        {n: f"EEG {i:03}" for i, n in enumerate(raw.ch_names, 1)}
    )


def _meg(raw: Raw, kind: str, low: float = 1) -> Raw:
    return _filtered(raw.pick(kind), low)


def _marked(raw: Raw) -> Raw:
    raw.info["bads"] = ["MEG 2443"]
    return _meg(raw, "meg")


#: Each variant's name, and what makes it. Only "references" and "as-recorded" keep
#: an EOG or ECG.
VARIANTS: dict[str, Callable[[Raw], RawOrEpochs]] = {
    "whole": _standard,
    "usual": _standard,
    "given": _data_channels,
    "references": lambda raw: _averaged(_filtered(raw)),
    "0.1hz": partial(_standard, low=0.1),
    "1-30hz": partial(_standard, high=30),
    "100sps": lambda raw: _standard(raw).resample(100),
    "1000sps": lambda raw: (
        _standard(raw).crop(0, min(60, raw.times[-1])).resample(1000)
    ),
    "30s": lambda raw: _standard(raw).crop(0, min(30, raw.times[-1])),
    "epochs": lambda raw: mne.make_fixed_length_epochs(
        _standard(raw), 2, preload=True, reject_by_annotation=False, proj=False
    ),
    "trials": lambda raw: mne.make_fixed_length_epochs(
        raw, 3, preload=True, reject_by_annotation=False, proj=False
    ),
    "as-recorded": lambda raw: raw,
    "unnamed": _unnamed,
    "vertex": partial(_to_one_electrode, axis=2, sign=1),
    "ear": partial(_to_one_electrode, axis=0, sign=-1),
    "bipolar": _bipolar,
    "8ch": partial(_fewer, count=8),
    "19ch": partial(_fewer, count=19),
    "32ch": partial(_fewer, count=32),
    "meg": partial(_meg, kind="meg"),
    "mag": partial(_meg, kind="mag"),
    "grad": partial(_meg, kind="grad"),
    "eeg": lambda raw: _standard(raw.pick("eeg")),
    "projected": lambda raw: _meg(raw, "meg").apply_proj(),
    "mag-projected": lambda raw: _meg(raw, "mag").apply_proj(),
    "mag-given": lambda raw: raw.pick("mag"),
    "marked": _marked,
}


_ANY = "given 30s 1-30hz 100sps epochs 1000sps"
_PLACED = f"unnamed vertex 8ch {_ANY} ear"
_CAP = f"bipolar {_PLACED}"
#: The variants that suit each lab, beside "usual", and how many each person gets.
#: People take them in turn, so that a lab meets them all at a bearable cost.
_PLAN = {
    "faces": ("whole 32ch 19ch 8ch vertex 30s given unnamed 100sps epochs ear", 6),
    "meg": (
        "meg mag grad eeg projected mag-projected mag-given marked references given",
        10,
    ),
    "infants": (_CAP, 2),
    "children": (f"0.1hz {_CAP}", 2),
    "field": (f"0.1hz {_PLACED}", 2),
    "movement": (f"19ch {_CAP}", 7),
    "eegmmidb": (f"19ch 32ch 0.1hz {_CAP}", 1),
    "eegmat": (f"references {_CAP}", 1),
    "eeglab": (f"references 19ch 0.1hz {_PLACED}", 6),
    "clinical": (f"given {_CAP}", 2),
    "consumer": (_ANY, 3),
    "icu": ("references bipolar given unnamed 8ch vertex 1-30hz 100sps", 2),
    "ssvep": (f"unnamed {_ANY}", 2),
    "p300": (_ANY, 2),
    "search": ("given epochs unnamed 30s 100sps vertex", 3),
    "search_ica": ("trials", 1),
    "dual_task": ("given epochs unnamed 0.1hz 1-30hz vertex", 3),
    "bci": ("given 1-30hz unnamed epochs", 2),
    "moving": ("given 19ch 8ch unnamed epochs ear", 6),
    "oddball": ("given as-recorded", 2),
    "invaders": ("given epochs", 2),
    "standing": ("given", 1),
    "neonates": ("given references bipolar", 3),
}
#: Bursts, splices and faint hearts call for every second, and few channels make it cheap.
_NEVER_CUT = ("infants", "field", "children", "search", "oddball", "neonates")


@dataclass(frozen=True)
class Events:
    """The model-labelled events of a case, in seconds from its first sample.

    Attributes
    ----------
    beats, blinks : ndarray of float
        The peaks. None found does not prove that there are none, and the detectors
        leave out events that they are unsure of.
    """

    beats: np.ndarray
    blinks: np.ndarray


def _find_events(source: Source) -> tuple[np.ndarray, np.ndarray]:
    """Return the times of a recording's beats and blinks, which are slow to find."""
    lab = LABS[source.lab]
    settings = lab.forehead, lab.keeps_reference

    def find() -> tuple[np.ndarray, np.ndarray]:
        raw = source.load()
        return find_beats(raw)[0], find_blinks(raw, *settings)

    return cached(find, find_beats, source.name, settings)


@dataclass(frozen=True)
class RealCase:
    """A real recording under one change. Nothing is read until it is loaded."""

    source: Source
    variant: str

    @property
    def name(self) -> str:
        """The lab, the person and the variant, as in ``infants/81/bipolar``."""
        return f"{self.source.name}/{self.variant}"

    @property
    def lab(self) -> str:
        """The folder that the recording comes from."""
        return self.source.lab

    def load(self) -> Loaded:
        """Make the recording, and find its events."""
        with mne.utils.use_log_level("error"):
            (beats, blinks), raw = _find_events(self.source), self.source.load()
            if self.variant != "whole" and self.lab not in _NEVER_CUT:
                raw.crop(0, min(_MAX_SECONDS, raw.times[-1]))
            inst = VARIANTS[self.variant](raw)
        pieces = len(inst) if isinstance(inst, mne.BaseEpochs) else 1
        end = pieces * len(inst.times) / inst.info["sfreq"]
        return Loaded(self, inst, Events(beats[beats < end], blinks[blinks < end]))


@dataclass(frozen=True)
class Loaded:
    """A case in memory: ``inst`` to clean, and its ``judged`` beats and blinks."""

    case: RealCase
    inst: RawOrEpochs
    judged: Events

    @cached_property
    def scorer(self) -> Scorer:
        """What measures it. ``scorer.locked`` says how well each artifact shows."""
        return Scorer(self.inst, self.judged.beats, self.judged.blinks)

    @property
    def limits(self) -> Limits:
        """The most that each of the scores may be."""
        return limits_for(self.case.lab, self.scorer.locked, len(self.scorer.picks))

    @property
    def evident(self) -> list[str]:
        """The classes, of "ecg" and "eog", that are evident in these channels."""
        return evident(self.limits)

    @property
    def electrodes(self) -> dict[str, np.ndarray]:
        """The positions that the peers get: none for MEG, the template's if bipolar."""
        inst = self.inst
        if "meg" in inst:
            return {}
        if "-" in inst.ch_names[0]:
            return template()
        places = {each["ch_name"]: each["loc"][:3] for each in inst.info["chs"]}
        return places if np.nan_to_num(places[inst.ch_names[0]]).any() else {}

    def score(self, cleaned: RawOrEpochs) -> dict[str, float]:
        """Measure a cleaned copy of ``inst``.

        Returns
        -------
        scores : dict
            ``"ecg left"`` and ``"eog left"`` are the amplitudes of the locked averages over
            the input's, where those show at all. ``"loudest"`` is the largest ratio of
            a second's RMS to the input's. ``"alpha lost"`` and ``"mains left"`` are
            shares of power. In intensive care, ``"changed"`` is the power of the change
            over the input's, in the ten seconds that experts labelled. In the
            newborn it is the same over the whole recording, most of whose power is bursts.
        """
        scores, hertz = self.scorer(cleaned), LABS[self.case.lab].mains_hz
        info = self.inst.info
        with mne.utils.use_log_level("error"):
            if self.case.lab == "icu":
                scores["changed"] = outcomes.labelled_changed(self.inst, cleaned)
            if self.case.lab == "neonates":
                scores["changed"] = self.scorer.changed(cleaned)
            is_single = len(self.scorer.types) == 1 and self.case.variant != "epochs"
            if is_single and hertz and hertz + 3 < info["lowpass"]:
                left = outcomes.mains_left(self.inst, cleaned, hertz)
                scores |= {"mains left": left} if np.isfinite(left) else {}
        return scores


def _of_lab(lab: str, every: bool) -> Iterator[RealCase]:
    words, share = _PLAN[lab]
    suited = list(dict.fromkeys(words.split()))
    for number, source in enumerate(sources(lab)):
        turn = [suited[(number * share + i) % len(suited)] for i in range(share)]
        for variant in ("usual", *(suited if every else turn)):
            yield RealCase(source, variant)


def cases(
    labs: Iterable[str] = (),
    names: Iterable[str] = (),
    *,
    every: bool = False,
) -> list[RealCase]:
    """List the cases, with those of one recording next to each other.

    Parameters
    ----------
    labs : list of str
        Only these of ``LABS``.
    names : list of str
        Only the cases that match one of these patterns, such as ``"*/bipolar"``.
        A name in full may be of any variant that suits its lab.
    every : bool
        Give every person all the variants that suit the lab, and not just a few.
    """
    labs, names = list(labs) or list(LABS), list(names)
    if unknown := set(labs) - set(LABS):
        raise ValueError(
            f"there is no lab {unknown.pop()}; choose from {', '.join(LABS)}"
        )

    def matches(case: RealCase) -> bool:
        return any(fnmatchcase(case.name, pattern) for pattern in names or ["*"])

    planned = {case for lab in labs for case in _of_lab(lab, every)}
    return [
        case
        for lab in labs
        for case in _of_lab(lab, True)
        if case.name in names or (case in planned and matches(case))
    ]


def load(name: str) -> Loaded:
    """Load one case by its name, such as ``"faces/s01/32ch"``."""
    found = [case for case in cases(every=True) if case.name == name]
    if not found:
        raise ValueError(f"There is no case {name!r}. `cases(every=True)` lists them.")
    return found[0].load()
