"""How much was removed in each condition. If that differs, the cleaning is a confound."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import viz
from ..plugin import RawOrEpochs, Samples
from ..recording import safe_divide
from ._record import Record
from .decisions import Fault, samples_of


def removed_by_condition(
    before: RawOrEpochs,
    after: RawOrEpochs,
    names: Sequence[str],
    faults: Sequence[Fault],
) -> dict[str, Record]:
    """Return each condition's number of trials, and the share of their power that went.

    Each trial is taken about its own mean, on the channels that are ``names``. What
    holds a fault is left out, so a repair does not count as a removal. Each type of
    sensor counts by its number of channels, whatever its unit.
    """
    if not (conditions := viz.conditions_of(before)):
        return {}
    after, timeline = viz.aligned(before, after)
    names = [
        n for n in names if n not in before.info["bads"] and Fault(n) not in faults
    ]
    picks = [before.ch_names.index(name) for name in names]
    old, new = Samples(before, picks), Samples(after, picks)
    timed = [each for each in faults if each.onset is not None]
    starts, stops = np.reshape([samples_of(f, old.sfreq) for f in timed], (-1, 2)).T
    places = np.array([each.channel for each in timed], str)
    types = np.array(before.get_channel_types(picks))
    found = {}
    for condition, events in conditions.items():
        powers, n_trials = np.zeros((2, len(picks))), 0  # as it was, and as removed
        for trial in viz.whole_trials(events, viz.trial_window(before), timeline):
            span = slice(trial[0], trial[-1] + 1)
            faulty = places[(starts < span.stop) & (stops > span.start)]
            if "" not in faulty:
                held = old.read(span)
                power = np.nan_to_num(np.var([held, held - new.read(span)], axis=2))
                powers += power * ~np.isin(names, faulty)
                n_trials += 1
        if n_trials:
            shares = [
                safe_divide(*powers[::-1, types == kind].sum(axis=1)) for kind in types
            ]
            found[condition] = {
                "n_trials": n_trials,
                "power_removed": float(np.mean(shares)),
            }
    return found
