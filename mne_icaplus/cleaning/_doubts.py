"""Compare a removal's output with its input, and report what is in doubt."""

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
    RemovalResult,
    describe_amplified,
    describe_restored,
)
from ..faults import Faults
from ..recording import excerpt, safe_divide
from ..solvers import supported_components

_COMPARED_SECONDS = 200  # enough data to compare two powers


class _ResidualCheck(NamedTuple):
    """How a class's residual is measured in its event-locked average, and its limits."""

    half_window: float  # in seconds
    high_pass_hz: float | None
    max_share: float  # of the amplitude before the cleaning
    max_peak: (
        float  # in times the background; a smaller peak hardly shows in an average
    )
    mimics: str  # brain activity that looks similar


_RESIDUAL_CHECKS = {
    "eog": _ResidualCheck(0.4, None, 0.2, 2.0, "epileptic discharges or K-complexes"),
    "ecg": _ResidualCheck(0.2, 5, 0.25, 0.4, "periodic discharges"),
}


def add_doubt(doubts: dict[str, str], topic: str, sentence: str) -> None:
    """Append a sentence to a topic's doubt, unless the sentence is empty."""
    if sentence:
        doubts[topic] = f"{doubts.get(topic, '')} {sentence}".strip()


def check_removal(
    comparison: BeforeAfter,
    ica: ICA,
    selection: ComponentSelection,
    faults: Faults,
    subtracted: RemovalResult,
) -> tuple[dict[str, str], list[str]]:
    """Return the doubts by topic, the largest first, and notes on the negligible ones."""
    found = [*_check_alpha_loss(comparison)]
    found += [doubt for check in SPECTRAL_CHECKS for doubt in check(comparison)]
    for name in DETECTED_BY_EVENTS:
        found += _check_detections(comparison, selection, name)
    doubts: dict[str, str] = {}
    notes: dict[str, str] = {}
    for doubt in sorted(found, key=lambda each: -each.size):
        if doubt.matters:
            add_doubt(doubts, doubt.topic, doubt.sentence)
        else:
            notes.setdefault(
                doubt.topic, f"Probably too small to matter: {doubt.sentence}"
            )
    add_doubt(doubts, "fit", _check_fit(ica))
    add_doubt(doubts, "channels", _check_channels(comparison, ica, faults))

    recording = comparison.ica_sources.recording
    for spans, describe in (
        (subtracted.restored, describe_restored),
        (subtracted.amplified, describe_amplified),
    ):
        # A segment that is mostly annotated as bad needs no doubt.
        if unmarked := [
            s for s in spans if recording.statistics.counted[s].mean() > 0.5
        ]:
            add_doubt(doubts, "stretches", describe(unmarked, recording.samples.sfreq))
    return doubts, [note for topic, note in notes.items() if topic not in doubts]


def _check_fit(ica: ICA) -> str:
    """Return a doubt if the fit did not converge or had too few samples."""
    convergence = getattr(ica, "convergence_", None)
    if convergence is not None and not convergence.converged:
        return (
            f"The ICA did not converge in {convergence.n_iter} iterations; clean again "
            "with a higher iteration limit, or with fewer components."
        )
    if ica.n_components_ >= supported_components(ica.n_samples_):
        return (
            f"The ICA had only {ica.n_samples_} samples for {ica.n_components_} components, "
            "so the components may be unreliable; use a longer recording, or fit fewer "
            "components."
        )
    return ""


def _check_channels(comparison: BeforeAfter, ica: ICA, faults: Faults) -> str:
    """Return a doubt if the data differ from the fit's in more than known bad channels."""
    after, changes = comparison.after, comparison.ica_sources.changes
    bads = {*faults.channels, *after.samples.inst.info["bads"]}
    missing = set(ica.ch_names) - set(after.names)
    if not changes or (missing and missing <= bads):
        return ""
    return f"{changes[0]} Fit the ICA again on these {len(after.picks)} channels."


def _check_detections(
    comparison: BeforeAfter, selection: ComponentSelection, name: str
) -> Iterator[Doubt]:
    """Report the close calls of a class that were removed, and its largest residual."""
    target, limits = (
        selection.target(comparison.ica_sources, name),
        _RESIDUAL_CHECKS[name],
    )
    residuals: list[Doubt] = []
    for detection in comparison.ica_sources.once(TABLE[name].detect).detections:
        is_removed, component = (
            detection in target.detections,
            detection.component_shares.main,
        )
        if not is_removed and detection.score < CLOSE_CALL:
            continue
        is_close_call = detection.score < 1 - CLOSE_CALL
        if is_removed and is_close_call and component not in target.user_included:
            yield from _check_removed_close_call(comparison, detection)
        if is_removed and detection.caveat:
            sentence = (
                f"The removal of {detection.name} may be incomplete, because "
                f"{detection.caveat}; record an {name.upper()} channel if that could matter."
            )
            residuals.append(Doubt(name, sentence, limits.max_peak))

        average = comparison.event_average(
            detection, limits.half_window, limits.high_pass_hz
        )
        if average.left <= limits.max_share:
            continue
        size = ", at ".join(
            filter(None, [f"peaks of {average.peak_text}", detection.summary])
        )
        if is_removed:
            finding = (
                f"The cleaning tried to remove {detection.name}, but "
                f"{min(average.left, 1):.0%} of their amplitude is left ({size})"
            )
            remedy = "look at the cleaned data, and mark the worst segments as bad"
        else:
            finding = (
                f"{average.n_events} events that may be {detection.name} are still in the "
                f"data ({size}). Their score is {detection.score:.2f}"
            )
            if detection.score < 0.5:
                finding += f" (evidence against: {detection.reason(False)})"
            remedy = (
                f"look at the events, and remove component {component} unless they are brain "
                f"activity, such as {limits.mimics}"
            )
        sentence = f"{finding}; {comparison.remedy(name, remedy)}."
        residuals.append(
            Doubt(name, sentence, average.peak, average.peak > limits.max_peak)
        )
    if residuals:
        yield max(residuals, key=lambda doubt: doubt.size)


def _check_removed_close_call(
    comparison: BeforeAfter, detection: Detection
) -> Iterator[Doubt]:
    """Report a removed close call by the power that its main component lost.

    Above 3% of the output's 1-40 Hz power that is a note, and above 10% a doubt.
    """
    ica_sources, component = comparison.ica_sources, detection.component_shares.main
    n_samples = round(_COMPARED_SECONDS * ica_sources.sfreq)
    samples, _ = excerpt(ica_sources.recording.good_segments, n_samples)
    after = comparison.channels[:, samples]
    removed = ica_sources.unmixing[component] @ (
        ica_sources.channels[:, samples] - after
    )
    pattern = ica_sources.mixing[:, component]
    share = float(safe_divide(pattern @ pattern * removed @ removed, np.sum(after**2)))
    if share > 0.03:
        sentence = (
            f"Component {component} was removed as {detection.name} on a close call (score "
            f"{detection.score:.2f}), and the removed signal has {share:.0%} as much "
            f"power as the cleaned data; look at it, and keep component {component} if "
            "it is brain activity."
        )
        yield Doubt("brain", sentence, np.sqrt(share), share > 0.1)


def _check_alpha_loss(comparison: BeforeAfter) -> Iterator[Doubt]:
    """Report a steady loss of 6-14 Hz power, of which the artifacts have little.

    The loss is measured in windows of 0.2 s. Its lower quartile ignores brief artifacts.
    """
    recording = comparison.ica_sources.recording
    n_samples = round(_COMPARED_SECONDS * recording.sfreq)
    samples, segments = excerpt(recording.good_segments, n_samples)
    window = max(1, min(round(0.2 * recording.sfreq), len(samples)))
    before, powers = comparison.ica_sources.channels[:, samples], []
    for data in (before - comparison.channels[:, samples], before):
        band = recording.filtered(data, 6, 14, segments)
        power = np.einsum("ij,ij->j", band, band)[: len(samples) // window * window]
        powers.append(power.reshape(-1, window).sum(axis=1))
    if (share := np.percentile(safe_divide(*powers), 25)) >= 0.25:
        sentence = (
            f"Brain activity may have been removed: at least {share:.0%} of the 6-14 Hz "
            "power was subtracted for three quarters of the time, which is more than "
            "artifacts explain; compare the data before and after the cleaning, and keep "
            "any component that is brain activity."
        )
        yield Doubt("brain", sentence, float(np.sqrt(share)))
