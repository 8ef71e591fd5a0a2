"""The named cases: a recording, under one of the changes that labs make."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property

import mne
import numpy as np

from .. import outcomes
from .._cache import cached, code_key
from .._head import template
from .._task import Scores, Task
from .._trial import Recording
from ._judges import find_beats, find_blinks
from ._measures import Scorer
from ._recordings import LABS, Source, sources
from ._targets import Limits, limits_for, misses, plain
from ._variants import LONGEST, VARIANTS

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
#: One case or more of every lab, with the plainest hearts and the known traps.
_QUICK = """
faces/s01/32ch faces/s01/8ch meg/sample/meg meg/sample/mag meg/sample/projected
meg/sample/eeg infants/*/usual children/v*p/usual children/v305/* field/*/usual
movement/sample/usual movement/sample/8ch eegmmidb/S00[1345]/* eegmmidb/S018/usual
eegmat/1[13]/usual eeglab/sample/usual clinical/sample/usual consumer/sample/given
icu/*/usual ssvep/[256]/usual p300/1/usual search/*/usual search_ica/1.3/trials
dual_task/S1/given bci/P300/given moving/sample/given oddball/25/as-recorded
invaders/sample/usual standing/sample/usual neonates/sample/usual
""".split()
#: Bursts, splices and faint hearts call for every second, and few channels make it cheap.
_NEVER_CUT = ("infants", "field", "children", "search", "oddball", "neonates")
_MEASURED_BY = (
    "real/_measures.py",
    "real/_judges.py",
    "real/_signals.py",
    "outcomes.py",
)


@dataclass(frozen=True)
class Judged:
    """The model-labelled events of a case, in seconds from its first sample.

    Attributes
    ----------
    beats, blinks : ndarray of float
        The peaks. None found does not prove that there are none, and the judges
        leave out events that they are unsure of.
    beats_by : str
        The detector that found the beats, or "none".
    """

    beats: np.ndarray
    blinks: np.ndarray
    beats_by: str


def _judge(source: Source) -> tuple[np.ndarray, np.ndarray, str]:
    raw, lab = source.load(), LABS[source.lab]
    beats, beats_by, _ = find_beats(raw)
    return beats, find_blinks(raw, lab.forehead, lab.keeps_reference), beats_by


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

    @property
    def held_out(self) -> bool:
        """Whether the person is one of those on whom nothing is fitted or chosen."""
        return self.source.held_out

    def load(self) -> Loaded:
        """Make the recording. The first use of a person also runs the judges."""
        source, lab = self.source, LABS[self.lab]
        code = code_key("real/_judges.py", "real/_signals.py")
        with mne.utils.use_log_level("error"):
            key = [source.name, lab.forehead, code]
            beats, blinks, beats_by = cached("judged", key, lambda: _judge(source))
            raw = source.load()
            if self.variant != "whole" and self.lab not in _NEVER_CUT:
                raw.crop(0, min(LONGEST, raw.times[-1]))
            inst = VARIANTS[self.variant](raw)
        pieces = len(inst) if isinstance(inst, mne.BaseEpochs) else 1
        end = pieces * len(inst.times) / inst.info["sfreq"]
        return Loaded(
            self, inst, Judged(beats[beats < end], blinks[blinks < end], beats_by)
        )

    def task(self) -> Task:
        """Load it for the benchmark's run."""
        return self.load().task()


@dataclass(frozen=True)
class Loaded:
    """A case in memory: ``inst`` to clean, and its ``judged`` beats and blinks."""

    case: RealCase
    inst: Recording
    judged: Judged

    @cached_property
    def scorer(self) -> Scorer:
        """What measures it. ``scorer.locked`` says how well each artifact shows."""
        return Scorer(self.inst, self.judged.beats, self.judged.blinks)

    @property
    def limits(self) -> Limits:
        """The most that each of the scores may be."""
        return limits_for(self.case.lab, self.scorer.locked, len(self.scorer.picks))

    @property
    def plain(self) -> list[str]:
        """The classes, of "ecg" and "eog", that are plain in these channels."""
        return plain(self.limits)

    def misses(self, cleaned: Recording) -> dict[str, float]:
        """Return the scores of a cleaned copy that are over their limits."""
        scores = self.score(cleaned)
        return {name: scores[name] for name in misses(self.limits, scores)}

    def score(self, cleaned: Recording) -> Scores:
        """Measure a cleaned copy of ``inst``.

        Returns
        -------
        scores : dict
            ``"ecg left"`` and ``"eog left"`` are the sizes of the locked averages over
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

    def task(self) -> Task:
        """Set it as a task. The peers get the positions that the recording has."""
        inst = self.inst
        picks = mne.pick_types(inst.info, meg=True, eeg=True, exclude=())
        facts = {
            "lab": self.case.lab,
            "variant": self.case.variant,
            "limits": self.limits,
        }
        return Task(
            inst,
            self.score,
            [inst.ch_names[pick] for pick in picks],
            _electrodes(inst),
            facts=facts,
            measured_by=_MEASURED_BY,
            keeps_outputs=True,
        )


def _electrodes(inst: Recording) -> dict[str, np.ndarray]:
    if "meg" in inst:
        return {}
    if "-" in inst.ch_names[0]:
        return template()
    places = {each["ch_name"]: each["loc"][:3] for each in inst.info["chs"]}
    return places if np.nan_to_num(places[inst.ch_names[0]]).any() else {}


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
    quick: bool = False,
    every: bool = False,
    development: bool = False,
) -> list[RealCase]:
    """List the cases, with those of one recording next to each other.

    Parameters
    ----------
    labs : list of str
        Only these of ``LABS``.
    names : list of str
        Only the cases that match one of these patterns, such as ``"*/bipolar"``.
        A name in full may be of any variant that suits its lab.
    quick : bool
        Only a quarter of them.
    every : bool
        Give every person all the variants that suit the lab, and not just a turn.
    development : bool
        Leave out the held-out people.
    """
    labs, names = list(labs) or list(LABS), list(names)
    if unknown := set(labs) - set(LABS):
        raise ValueError(
            f"there is no lab {unknown.pop()}; choose from {', '.join(LABS)}"
        )

    def matches(case: RealCase, patterns: list[str]) -> bool:
        return any(fnmatchcase(case.name, pattern) for pattern in patterns)

    planned = {case for lab in labs for case in _of_lab(lab, every)}
    return [
        case
        for lab in labs
        for case in _of_lab(lab, True)
        if case.name in names or (case in planned and matches(case, names or ["*"]))
        if not quick or matches(case, _QUICK)
        if not (development and case.held_out)
    ]


def load(name: str) -> Loaded:
    """Load one case by its name, such as ``"faces/s01/32ch"``."""
    found = [case for case in cases(every=True) if case.name == name]
    if not found:
        raise ValueError(f"There is no case {name!r}. `cases(every=True)` lists them.")
    return found[0].load()
