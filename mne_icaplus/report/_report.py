"""The self-contained page on one recording."""

from __future__ import annotations

import json
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne

from .. import viz
from ..artifacts import TABLE, html_table
from ..cleaning import Cleaning
from ..faults import Faults
from ..plugin import RawOrEpochs
from . import _sketches
from ._account import Account
from ._faults import faults_section
from ._words import listed, title_of

REPORT = "_report.html"

_MOST_KEPT_SHOWN = 12
# Left, bottom, width and height. Matplotlib's own layout would draw each figure twice.
_OVERVIEW = [(0.14, 0.4, 0.84, 0.58), (0.14, 0.07, 0.84, 0.25)]
_WIDE = [(0.1, 0.22, 0.86, 0.74)]


def _axes(height: float, boxes: list[tuple[float, float, float, float]]) -> list[Any]:
    from matplotlib.figure import Figure  # not pyplot, which would want a screen

    figure = Figure((10, height), dpi=100)
    return [figure.add_axes(box) for box in boxes]


def write_report(
    page: Path,
    picture: Path,
    original: RawOrEpochs,
    result: Cleaning,
    account: Account,
) -> None:
    """Write a self-contained ``mne.Report``, and its first figure as a picture."""
    title = escape(Path(account.input).name)
    report, labels = mne.Report(title=title, image_format="png"), result.labels
    report.add_html(_summary(result, account), "Summary")

    faults = result.faults
    comparison = viz.Comparison(original, result.inst, result.ica.ch_names)
    traces, spectra = _axes(7.5, _OVERVIEW)
    viz.draw_traces(comparison, traces, faults=faults.spans(original))
    viz.draw_spectra(comparison, spectra)
    traces.figure.savefig(picture, dpi=100)
    report.add_image(picture, "Before and after")
    if faults:
        is_repaired = bool(account.settings.get("repair"))
        report.add_html(faults_section(faults, original, is_repaired), "Faults")
    _add_averages(report, comparison, original)

    drawn = _add_components(report, original, result, faults, account.chosen)
    (ax,) = _axes(2.2, _WIDE)
    scores = viz.plot_scores(labels, axes=ax, show=False)
    _add_figure(
        report, scores, "Probabilities", caption="A dot marks a component's label."
    )
    rest = [
        (str(index), labels.labels[index], labels.reasons[index])
        for index in range(len(labels))
        if index not in drawn
    ]
    if rest:
        table = html_table([("Component", "Label", "Reason"), *rest])
        report.add_html(table, "The other components")
    if (convergence := getattr(result.ica, "convergence_", None)) is not None:
        (ax,) = _axes(2.6, _WIDE)
        curve = viz.plot_convergence(convergence, axes=ax, show=False)
        _add_figure(report, curve, "Convergence", caption=f"The fit {convergence}.")
    report.add_html(_how_to_overrule(account.table_name), "To overrule a label")
    report.save(page, open_browser=False)


def _add_figure(report: mne.Report, figure: Any, title: str, **placing: str) -> None:
    """Do as ``add_figure``, without its slow search for the smallest PNG."""
    with TemporaryDirectory() as scratch:
        figure.savefig(path := Path(scratch, "figure.png"), dpi=100)
        report.add_image(path, title, **placing)


def _add_averages(
    report: mne.Report, comparison: viz.Comparison, original: RawOrEpochs
) -> None:
    row = int(comparison.ranking[0])
    times, found = viz.averages(
        comparison, row, viz.conditions_of(original), viz.trial_window(original)
    )
    if found:
        report.add_html(
            f"<p>Each condition at {escape(comparison.names[row])}, the channel that changed "
            f'most, <span style="color: {viz.BEFORE}">before</span> and after cleaning. The '
            f"unit is {comparison.unit}, and the bands are one standard error to each side."
            f"</p>{_sketches.averages(times, found)}",
            "Averages",
        )


def _add_components(
    report: mne.Report,
    original: RawOrEpochs,
    result: Cleaning,
    faults: Faults,
    chosen: dict[int, str],
) -> list[int]:
    """Draw the removed components and the suspects, and list them; then every map."""
    ica, labels, removed = result.ica, result.labels, list(result.ica.exclude)
    suspects = dict.fromkeys([*labels.close_calls, *labels.select(TABLE)])
    kept = [index for index in suspects if index not in removed][:_MOST_KEPT_SHOWN]
    maps, cleaned = viz.Maps(ica), viz.aligned(original, result.inst)[0]
    sources = viz.Sources(ica, original, range(len(labels)), faults.spans(original))
    shares, taken = sources.shares(), sources.taken(cleaned)
    for section, components in (("Removed", removed), ("Kept, but worth a look", kept)):
        parts = [
            f"<h6>Component {index}: {escape(labels.labels[index])}</h6>"
            f"{_sketches.sketch(maps, sources, index, cleaned)}"
            f"<p>{escape(labels.reasons[index])}</p><p>It has {shares[index]:.1%} of the "
            f"variance, and {taken[index]:.0%} of it was subtracted.</p>"
            for index in components
        ]
        if parts:
            report.add_html("<hr>".join(parts), section)
    if maps.images is not None:
        report.add_html(
            "<p>Each component's map and share of the variance above 1 Hz, with its class "
            "if it was removed. A map is grey where no sensor is near.</p>"
            + _sketches.all_maps(maps, shares, chosen),
            "All maps",
        )
    return removed + kept


def _summary(result: Cleaning, account: Account) -> str:
    chosen = account.chosen
    rows = [("What", "Result"), ("Input", account.input)]
    rows += [(f"Doubt: {title_of(t).lower()}", s) for t, s in account.doubts.items()]
    rows.append(("Removed", f"{result.removed['total']:.1%} of the power above 1 Hz"))
    for name in sorted({*chosen.values(), *result.removed} - {"total"}):
        components = [index for index in chosen if chosen[index] == name]
        rows.append(
            (title_of(name), _amount(components, result.removed.get(name, 0.0)))
        )
    rows += [("Edited", sentence) for sentence in account.edits]
    rows += [("Note", note) for note in result.notes]
    given = {name: value for name, value in account.settings.items() if value}
    rows.append(("Settings", json.dumps(given)[:1000]))
    return html_table(rows)


def _amount(components: list[int], share: float) -> str:
    if not components:
        return (
            "It has no component, and was subtracted from the channels: "
            f"{share:.1%} of their power was removed"
        )
    which = f"Component{'s' * (len(components) > 1)} {listed(components)}"
    return f"{which}: {share:.0%} of the power there was removed"


def _how_to_overrule(table_name: str) -> str:
    return (
        "<p>Run <code>mne-icaplus review DIR</code>, where DIR is the output folder, to "
        "change labels and faults in the browser, and see the effect at once.</p>"
        f"<p>Or open <code>{escape(table_name)}</code>, beside this page, in a spreadsheet "
        "or a text editor. Set a component's <code>status</code> to <code>bad</code> to "
        "remove it, or to <code>good</code> to keep it. Its <code>ic_type</code> decides "
        f"which part goes: {', '.join(TABLE)}. With <code>other</code> it is removed whole, "
        "an empty cell means the classifier's label, and any other word is an error. "
        "Save it under the same name, and run <code>mne-icaplus apply DIR</code>. The ICA "
        "is not fitted again.</p>"
    )
