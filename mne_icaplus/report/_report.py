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
from ..plugin import Recording
from ._account import Account
from ._sketches import sketch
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
    original: Recording,
    result: Cleaning,
    account: Account,
) -> None:
    """Write a self-contained ``mne.Report``, and its first figure as a picture."""
    title = escape(Path(account.input).name)
    report, labels = mne.Report(title=title, image_format="png"), result.labels
    report.add_html(_summary(result, account), "Summary")

    comparison = viz.Comparison(original, result.inst, result.ica.ch_names)
    traces, spectra = _axes(7.5, _OVERVIEW)
    viz.draw_traces(comparison, traces)
    viz.draw_spectra(comparison, spectra)
    traces.figure.savefig(picture, dpi=100)
    report.add_image(picture, "Before and after")

    drawn = _add_components(report, original, result)
    (ax,) = _axes(2.2, _WIDE)
    _add_figure(report, viz.plot_scores(labels, axes=ax, show=False), "Probabilities")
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


def _add_components(
    report: mne.Report, original: Recording, result: Cleaning
) -> list[int]:
    """Draw the removed components and the suspects, and list them."""
    labels, removed = result.labels, list(result.ica.exclude)
    suspects = dict.fromkeys([*labels.close_calls, *labels.select(TABLE)])
    kept = [index for index in suspects if index not in removed][:_MOST_KEPT_SHOWN]
    maps, sources = (
        viz.Maps(result.ica),
        viz.Sources(result.ica, original, removed + kept),
    )
    for section, components in (("Removed", removed), ("Kept, but worth a look", kept)):
        parts = [
            f"<h6>Component {index}: {escape(labels.labels[index])}</h6>"
            f"{sketch(maps, sources, index, result.inst)}"
            f"<p>{escape(labels.reasons[index])}</p>"
            for index in components
        ]
        if parts:
            report.add_html("<hr>".join(parts), section)
    return removed + kept


def _summary(result: Cleaning, account: Account) -> str:
    chosen = account.chosen
    rows = [("What", "Result"), ("Input", account.input)]
    rows += [(f"Doubt: {title_of(t).lower()}", s) for t, s in account.doubts.items()]
    rows.append(("Removed", f"{result.removed['total']:.1%} of the power above 1 Hz"))
    for name in sorted(set(chosen.values())):
        components = [index for index in chosen if chosen[index] == name]
        which = f"Component{'s' * (len(components) > 1)} {listed(components)}"
        share = f"{result.removed[name]:.0%} of the power there was removed"
        rows.append((title_of(name), f"{which}: {share}"))
    rows += [("Edited", sentence) for sentence in account.edits]
    rows += [("Note", note) for note in result.notes]
    given = {name: value for name, value in account.settings.items() if value}
    rows.append(("Settings", json.dumps(given)[:1000]))
    return html_table(rows)


def _how_to_overrule(table_name: str) -> str:
    return (
        "<p>Run <code>mne-icaplus review DIR</code>, where DIR is the output folder, to "
        "change labels in the browser and see the effect at once.</p>"
        f"<p>Or open <code>{escape(table_name)}</code>, beside this page, in a spreadsheet "
        "or a text editor. Set a component's <code>status</code> to <code>bad</code> to "
        "remove it, or to <code>good</code> to keep it. Its <code>ic_type</code> decides "
        f"which part goes: {', '.join(TABLE)}; with anything else it is removed whole. "
        "Save it under the same name, and run <code>mne-icaplus apply DIR</code>. The ICA "
        "is not fitted again.</p>"
    )
