"""Clean each case with every method, and keep the scores."""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from typing import Any

import joblib
import mne
import numpy as np

import mne_icaplus

from ._cache import cached, code_key, recording_key
from ._peers import PEERS, Peers
from ._releases import RELEASES, clean_with
from ._task import Case, Scores, Task

#: A case's section, name and facts, with each method's scores under "methods".
Record = dict[str, Any]


def _or_crash(compute: Callable[[], Scores | None]) -> Scores | None:
    try:
        return compute()
    except (MemoryError, ImportError, ChildProcessError):
        raise  # the machine's fault, which must not be cached
    except Exception as error:
        return {"crash": f"{type(error).__name__}: {error}"}


def clean(task: Task) -> Any:
    """Clean as a user would, knowing nothing but the recording."""
    return mne_icaplus.clean(task.inst.copy(), classes=task.classes, mode=task.mode)


def _ours(task: Task) -> Scores:
    began = time.process_time()
    result = clean(task)
    seconds, labels = time.process_time() - began, result.labels
    scores = task.measure(result.inst, *(clean(each).inst for each in task.varied()))
    scores |= task.of_cleaning(result) if task.of_cleaning else {}
    return scores | {
        "doubts": dict(getattr(result, "doubts", {})),
        "flagged": [
            kind
            for kind, scores in labels.scores.items()
            if kind in labels.labels or max(scores) >= 0.5
        ],
        "seconds": seconds,
    }


class Others:
    """The peers and the releases on one task, each run only if the cache lacks it."""

    def __init__(self, task: Task) -> None:
        self._task, self._peers = task, Peers(task)
        self._precision = np.float32 if task.keeps_outputs else float
        self.input = recording_key(task.inst)

    def _key(self, name: str) -> list[Any]:
        packages, code = ["mne", "numpy"], None
        if name in PEERS:
            packages += filter(None, [PEERS[name][1]])
            code = code_key("_oracle.py" if name == "oracle" else "_peers.py")
        return [self.input, self._task.classes, name, code, *map(version, packages)]

    def _run(self, name: str) -> Scores | None:
        if name in RELEASES:
            data, doubts = clean_with(name, self._task)
            more = {"doubts": doubts}
        else:
            data, more = PEERS[name][0](self._peers), {}
        if data is None:
            return None
        return {"removed": (self._peers.data - data).astype(self._precision), **more}

    def output(self, name: str) -> Scores | None:
        """Return a method's "inst" and any "doubts", or its "crash"; None if it has none."""
        compute = partial(_or_crash, partial(self._run, name))
        if self._task.keeps_outputs and name != "uncleaned":
            compute = partial(cached, "outputs", self._key(name), compute)
        if (result := compute()) and "removed" in result:
            result["inst"] = self._task.holding(
                self._peers.data - result.pop("removed")
            )
        return result

    def _score(self, name: str) -> Scores | None:
        results = [
            each.output(name) for each in (self, *map(Others, self._task.varied()))
        ]
        for result in results:
            if result is None or "crash" in result:
                return result
        outputs = [result.pop("inst") for result in results]
        return _or_crash(lambda: self._task.measure(*outputs) | results[0])

    def scores(self, name: str) -> Scores | None:
        """Return a method's scores, or None if it does not apply."""
        key = [*self._key(name), code_key(*self._task.measured_by)]
        return cached("scores", key, partial(self._score, name))


def run_case(case: Case, methods: Sequence[str], mode: str) -> Record | None:
    """Score some methods on one case. A method's crash is recorded in place of its scores."""
    with warnings.catch_warnings(), mne.utils.use_log_level("error"):
        warnings.simplefilter("ignore")
        if (task := case.build()) is None:
            return None
        task.mode, others = mode, Others(task)
        results = {
            name: _or_crash(partial(_ours, task))
            if name == "ours"
            else others.scores(name)
            for name in methods
            if name not in case.without
        }
    return {
        "section": case.section,
        "name": case.name,
        "held_out": case.held_out,
        "input": others.input,
        **task.facts,
        "methods": {name: each for name, each in results.items() if each is not None},
    }


def run(
    cases: Sequence[Case], methods: Sequence[str], jobs: int, mode: str
) -> list[Record]:
    """Score the cases, in some processes."""
    done = joblib.Parallel(jobs, return_as="generator")(
        joblib.delayed(run_case)(case, methods, mode) for case in cases
    )
    records, began = [], time.perf_counter()
    for count, record in enumerate(done, 1):
        records += [record] if record else []
        if count % 20 == 0 or count == len(cases):
            seconds = time.perf_counter() - began
            print(
                f"{count} of {len(cases)} cases, {seconds:.0f} s",
                file=sys.stderr,
                flush=True,
            )
    return records
