"""What a cleaning is not sure of: what became of each detection, and of the fit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from mne.preprocessing import ICA

from ..artifacts import (
    CLOSE_CALL,
    DETECTED_BY_EVENTS,
    SPECTRAL_CHECKS,
    TABLE,
    BeforeAfter,
    ComponentSelection,
    Detection,
    Doubt,
)
from ..faults import Faults
from ..recording import excerpt, safe_divide
from ..solvers import supported_components

# Of the output's 1-40 Hz power: what a close call must change to be a note, and a doubt.
_NOTED, _MATTERS = 0.03, 0.1
_MUCH_CHANGE = 0.25  # of the 6-14 Hz power of the moments that lose least
_EXCERPT_SECONDS = 200  # enough to compare two powers


class _Residual(NamedTuple):
    """How what is left of a class is measured, and when it is too much."""

    seconds: float  # to each side of an event
    low_hz: float | None
    share: float  # of its size before the cleaning
    size: float  # in times the background: less hardly shows, even in an average
    mimics: str  # the brain events that it may be instead


_RESIDUALS = {
    "eog": _Residual(0.4, None, 0.2, 2.0, "discharges or K-complexes"),
    "ecg": _Residual(0.2, 5, 0.25, 0.4, "periodic discharges"),
}


def doubts_about(
    result: BeforeAfter, ica: ICA, choice: ComponentSelection, faults: Faults
) -> tuple[dict[str, str], list[str]]:
    """Return the doubts by topic, the largest first, and notes on the negligible ones."""
    found = [*_unexplained(result)]
    found += [doubt for check in SPECTRAL_CHECKS for doubt in check(result)]
    for name in DETECTED_BY_EVENTS:
        found += _of_detections(result, choice, name)
    doubts: dict[str, str] = {}
    small: dict[str, str] = {}
    for doubt in sorted(found, key=lambda each: -each.size):
        if doubt.matters:
            add_doubt(doubts, doubt.topic, doubt.sentence)
        else:
            small.setdefault(doubt.topic, f"Too small to doubt: {doubt.sentence}")
    add_doubt(doubts, "fit", _fit(ica))
    known = {*faults.channels, *result.after.samples.inst.info["bads"]}
    changes, lost = (
        result.ica_sources.changes,
        set(ica.ch_names) - set(result.after.names),
    )
    if changes and not (lost and lost <= known):
        count = len(result.after.picks)
        sentence = f"{changes[0][:-1]}; fit again on these {count} channels."
        add_doubt(doubts, "channels", sentence)
    return doubts, [note for topic, note in small.items() if topic not in doubts]


def add_doubt(doubts: dict[str, str], topic: str, sentence: str) -> None:
    """Add a sentence, if there is one, after any that the topic already has."""
    if sentence:
        doubts[topic] = f"{doubts.get(topic, '')} {sentence}".strip()


def _fit(ica: ICA) -> str:
    convergence = getattr(ica, "convergence_", None)
    if convergence is not None and not convergence.converged:
        return (
            f"The fit did not converge in {convergence.n_iter} iterations; raise max_iter, "
            "or ask for fewer components."
        )
    if ica.n_components_ >= supported_components(ica.n_samples_):
        return (
            f"{ica.n_samples_} samples are few for {ica.n_components_} components, so the "
            "fit may follow chance; give more data, or ask for fewer components."
        )
    return ""


def _of_detections(
    result: BeforeAfter, choice: ComponentSelection, name: str
) -> Iterator[Doubt]:
    """Tell of the largest detection that is still there, and of close calls that went."""
    target, limits = choice.target(result.ica_sources, name), _RESIDUALS[name]
    left: list[Doubt] = []
    for each in result.ica_sources.once(TABLE[name].detect).detections:
        is_removed, index = each in target.detections, each.carriers.main
        if not is_removed and each.score < CLOSE_CALL:
            continue
        if (
            is_removed
            and each.score < 1 - CLOSE_CALL
            and index not in target.user_included
        ):
            yield from _removed_close_call(result, each)
        locked = result.locked(each, limits.seconds, limits.low_hz)
        if is_removed and each.caveat:
            sentence = (
                f"{each.title} were removed, but {each.caveat}; record a reference channel "
                "if what is left could matter."
            )
            left.append(Doubt(name, sentence, limits.size))
        if locked.left <= limits.share:
            continue
        if is_removed:
            fate = f"{each.title} were removed, but {min(locked.left, 1):.0%} of them is left"
            remedy = "look at the traces, and mark the worst segments as bad"
        else:
            fate = f"{locked.n_events} events look like {each.name} (score {each.score:.2f})"
            fate += " and were kept" + f" for {each.reason(False)}" * (each.score < 0.5)
            remedy = (
                f"look at component {index}, and remove it unless the peaks are the brain's, "
                f"such as {limits.mimics}"
            )
        size = ", at ".join(filter(None, [f"peaks of {locked.words}", each.summary]))
        sentence = f"{fate} ({size}); {result.remedy(name, remedy)}."
        left.append(Doubt(name, sentence, locked.peak, locked.peak > limits.size))
    yield from sorted(left, key=lambda each: -each.size)[:1]


def _removed_close_call(result: BeforeAfter, detection: Detection) -> Iterator[Doubt]:
    """Weigh a detection that could as well be the brain's, by what its component lost."""
    ica_sources, index = result.ica_sources, detection.carriers.main
    samples = excerpt(
        ica_sources.recording.good_segments, round(_EXCERPT_SECONDS * ica_sources.sfreq)
    )[0]
    after = result.channels[:, samples]
    taken = ica_sources.unmixing[index] @ (ica_sources.channels[:, samples] - after)
    length = ica_sources.mixing[:, index] @ ica_sources.mixing[:, index]
    if (share := float(safe_divide(length * taken @ taken, np.sum(after**2)))) > _NOTED:
        sentence = (
            f"Component {index} was removed as {detection.name} on a close call (score "
            f"{detection.score:.2f}), which changes the power by {share:.0%}; look at it, "
            "and keep it if it is the brain's."
        )
        yield Doubt("brain", sentence, np.sqrt(share), share > _MATTERS)


def _unexplained(result: BeforeAfter) -> list[Doubt]:
    """Notice a loss where the artifacts have little: round alpha, at every moment."""
    recording = result.ica_sources.recording
    samples, stretches = excerpt(
        recording.good_segments, round(_EXCERPT_SECONDS * recording.sfreq)
    )
    before, powers = result.ica_sources.channels[:, samples], []
    length = max(1, min(round(0.2 * recording.sfreq), len(samples)))
    for each in (before - result.channels[:, samples], before):
        band = recording.filtered(each, 6, 14, stretches)
        power = np.einsum("ij,ij->j", band, band)
        powers.append(
            power[: len(power) // length * length].reshape(-1, length).sum(axis=1)
        )
    if (share := np.percentile(safe_divide(*powers), 25)) < _MUCH_CHANGE:
        return []
    sentence = (
        f"Even quiet moments lost {share:.0%} of their 6-14 Hz power, which is more than "
        "these artifacts usually hold; compare the traces before and after."
    )
    return [Doubt("brain", sentence, float(np.sqrt(share)))]
