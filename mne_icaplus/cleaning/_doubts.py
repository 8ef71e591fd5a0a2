"""What a cleaning is not sure of: each class's check, and those that belong to none."""

from __future__ import annotations

import numpy as np
from mne.preprocessing import ICA

from ..artifacts import TABLE, Aftermath, ComponentLabels, Doubt
from ..faults import Faults
from ..recording import excerpt, products, ratio
from ..solvers import supported_components

SMALL = "Too small to doubt: "
# Of the output's 1-40 Hz power: what a close call must change to be a note, and a doubt.
_NOTED, _MATTERS = 0.03, 0.1
_MUCH_CHANGE = 0.25  # of the 6-14 Hz power of the moments that lose least
_RHYTHMIC = 0.4  # a correlation with itself a moment later, which eyes do not have


def doubts_about(
    result: Aftermath,
    ica: ICA,
    labels: ComponentLabels,
    faults: Faults,
    notes: list[str],
) -> dict[str, str]:
    """Return the largest doubt of each topic, the largest first; small ones are notes."""
    found = [*_close_calls(result, labels), *_unexplained(result)]
    found += [doubt for row in TABLE.values() for doubt in row.check(result)]
    largest: dict[str, Doubt] = {}
    for doubt in sorted(found, key=lambda each: (not each.matters, -each.size)):
        largest.setdefault(doubt.topic, doubt)
    notes += [SMALL + each.sentence for each in largest.values() if not each.matters]
    doubts = {topic: each.sentence for topic, each in largest.items() if each.matters}
    if unfit := _fit(ica):
        doubts["fit"] = unfit
    known = {*faults.channels, *result.after.samples.inst.info["bads"]}
    changes, lost = result.evidence.changes, set(ica.ch_names) - set(result.after.names)
    if changes and not (lost and lost <= known):
        count = len(result.after.picks)
        doubts["channels"] = f"{changes[0][:-1]}; fit again on these {count} channels."
    return doubts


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


def _close_calls(result: Aftermath, labels: ComponentLabels) -> list[Doubt]:
    """Weigh the components that could as well be the brain's, by what is at stake."""
    evidence, doubts = result.evidence, []
    samples = excerpt(evidence.view.stretches, round(200 * evidence.sfreq))[0]
    after = result.channels[:, samples]
    rows, lengths = evidence.unmixing, np.sum(evidence.mixing**2, axis=0)
    left, taken = (
        ratio(lengths * np.sum(rows @ products(each) * rows, axis=1), np.sum(after**2))
        for each in (after, evidence.channels[:, samples] - after)
    )
    # The mains' removal cannot take brain activity, wherever the line is drawn.
    for name in {"eog", "ecg"} & set(result.classes):
        for index, probability in enumerate(labels.scores[name]):
            is_removed = index in result.members.get(name, ())
            share = (taken if is_removed else left)[index]
            rhythm = labels.features.get("rhythm", np.zeros(len(labels)))[index]
            if is_removed and name == "eog" and rhythm > _RHYTHMIC:
                why = f"repeats like a rhythm of the brain (correlation {rhythm:.2f})"
            elif index in labels.close_calls and abs(probability - 0.5) < 0.3:
                why = f"is a close call for {name} (probability {probability:.2f})"
            else:
                continue
            fate, remedy = (
                ("removed", "keep it if it is the brain's")
                if is_removed
                else ("kept", "flag it if it is an artifact")
            )
            if not is_removed and any(
                index in each for each in result.members.values()
            ):
                fate = f"removed only as {labels.labels[index]}"
            sentence = (
                f"Component {index} {why} and was {fate}, which changes the power by "
                f"{share:.0%}; look at it, and {remedy}."
            )
            if share > _NOTED:
                doubts.append(
                    Doubt("brain", sentence, np.sqrt(share), share > _MATTERS)
                )
    return doubts


def _unexplained(result: Aftermath) -> list[Doubt]:
    """Notice a loss where the artifacts have little: round alpha, at every moment."""
    view = result.evidence.view
    samples, stretches = excerpt(view.stretches, round(200 * view.sfreq))
    before, powers = result.evidence.channels[:, samples], []
    length = max(1, min(round(0.2 * view.sfreq), len(samples)))
    for each in (before - result.channels[:, samples], before):
        band = view.filtered(each, 6, 14, stretches)
        power = np.einsum("ij,ij->j", band, band)
        powers.append(
            power[: len(power) // length * length].reshape(-1, length).sum(axis=1)
        )
    if (share := np.percentile(ratio(*powers), 25)) < _MUCH_CHANGE:
        return []
    sentence = (
        f"Even quiet moments lost {share:.0%} of their 6-14 Hz power, which is more than "
        "these artifacts usually hold; compare the traces before and after."
    )
    return [Doubt("brain", sentence, float(np.sqrt(share)))]
