"""The self-contained report of one recording, and the titles that all pages share."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from html import escape
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import jinja2
import mne

from .. import viz
from ..artifacts import OTHER, TABLE
from ..cleaning import Cleaning
from ..faults import CORRECTED, REASONS, Faults
from ..plugin import RawOrEpochs, timeline_of
from . import _svg as svg

REPORT = "_report.html"

_TITLES = {
    **viz.CLASS_TITLES,
    OTHER: "Removed whole",
    "brain": "Brain activity",
    "fit": "ICA fit",
    "channels": "Bad channels",
    "stretches": "Bad segments",
}


def title_of(name: str) -> str:
    """Return the title of a class that components are removed as, or of a doubt."""
    return _TITLES.get(name, name.capitalize())


def listed(items: Iterable[object]) -> str:
    """Return ``a, b and c``."""
    words = [str(each) for each in items]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """Return ``1 recording`` or ``2 recordings``."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


@dataclass(frozen=True)
class ReportInfo:
    """Where a cleaning came from, and what the user changed in it."""

    input: str
    settings: dict[str, Any]
    doubts: dict[str, str]  # the most serious first
    chosen: dict[int, str]  # the class of each removed component
    edits: list[str]  # a sentence for each of the user's decisions
    table_name: str


@cache
def _sections() -> Any:
    """Return the macros of sections.html, as functions that return HTML."""
    loader = jinja2.PackageLoader(__package__, "")
    environment = jinja2.Environment(loader=loader, autoescape=True)
    environment.globals.update(
        title_of=title_of, label_title=viz.label_title, listed=listed
    )
    return environment.get_template("sections.html").module


def write_report(
    page: Path,
    picture: Path,
    original: RawOrEpochs,
    result: Cleaning,
    account: ReportInfo,
) -> None:
    """Write a self-contained ``mne.Report``, and its first figure as a picture."""
    report = mne.Report(title=escape(Path(account.input).name), image_format="png")
    labels, faults, sections = result.labels, result.faults, _sections()
    report.add_html(sections.summary(result, account), "Summary")

    comparison = viz.Comparison(original, result.inst, result.ica.ch_names)
    traces = _new_axes(7.5, (0.14, 0.4, 0.84, 0.58))
    viz.draw_traces(comparison, traces, faults=faults.spans(original))
    viz.draw_spectra(comparison, traces.figure.add_axes((0.14, 0.07, 0.84, 0.25)))
    traces.figure.savefig(picture, dpi=100)
    report.add_image(picture, "Before and after")
    if faults:
        is_repaired = bool(account.settings.get("repair"))
        report.add_html(_faults_section(faults, original, is_repaired), "Faults")
    row = int(comparison.ranking[0])
    times, averages = viz.averages(
        comparison, row, viz.conditions_of(original), viz.trial_window(original)
    )
    if averages:
        name, plots = comparison.names[row], svg.averages(times, averages)
        report.add_html(sections.averages(name, comparison.unit, plots), "Averages")

    drawn = _add_components(report, original, result, account.chosen)
    scores = viz.plot_scores(labels, axes=_new_axes(2.2), show=False)
    caption = "A dot marks the class that was assigned to a component."
    _add_figure(report, scores, "Probabilities", caption)
    if rest := [index for index in range(len(labels)) if index not in drawn]:
        report.add_html(sections.remaining(labels, rest), "Remaining components")
    if (convergence := getattr(result.ica, "convergence_", None)) is not None:
        curve = viz.plot_convergence(convergence, axes=_new_axes(2.6), show=False)
        _add_figure(report, curve, "Convergence", f"The ICA fit {convergence}.")
    report.add_html(sections.editing(account.table_name, TABLE), "Changing a decision")
    report.save(page, open_browser=False)


def _new_axes(
    height: float, box: tuple[float, float, float, float] = (0.12, 0.22, 0.84, 0.74)
) -> Any:
    """Return axes at a fixed position, since automatic layout draws a figure twice."""
    from matplotlib.figure import Figure  # not pyplot, which would want a screen

    return Figure((10, height), dpi=100).add_axes(box)


def _add_figure(report: mne.Report, figure: Any, title: str, caption: str) -> None:
    """Do as ``add_figure``, without its slow search for the smallest PNG."""
    with TemporaryDirectory() as scratch:
        figure.savefig(path := Path(scratch, "figure.png"), dpi=100)
        report.add_image(path, title, caption=caption)


def _add_components(
    report: mne.Report, original: RawOrEpochs, result: Cleaning, chosen: dict[int, str]
) -> list[int]:
    """Draw the removed components and up to 12 suspect ones, and return those."""
    ica, labels, removed = result.ica, result.labels, list(result.ica.exclude)
    suspects = dict.fromkeys([*labels.close_calls, *labels.select(TABLE)])
    kept = [index for index in suspects if index not in removed][:12]
    topographies, cleaned = viz.Topographies(ica), viz.aligned(original, result.inst)[0]
    spans = result.faults.spans(original)
    sources = viz.Sources(ica, original, range(len(labels)), spans)
    explained, lost = sources.explained_variance(), sources.removed_variance(cleaned)
    for title, indices in (("Removed components", removed), ("Kept, to check", kept)):
        if plots := {
            i: svg.component(topographies, sources, i, cleaned) for i in indices
        }:
            html = _sections().components(plots, labels, chosen, explained, lost)
            report.add_html(html, title)
    if topographies.images is not None:
        titles = {index: title_of(name) for index, name in chosen.items()}
        grid = svg.topography_grid(topographies, explained, titles)
        report.add_html(_sections().topographies(grid), "All topographies")
    return removed + kept


def _faults_section(faults: Faults, inst: RawOrEpochs, is_repaired: bool) -> str:
    """Return a chart of where and when each fault lies, and a table of the reasons."""
    timeline, spans = timeline_of(inst), faults.spans(inst)
    length = len(timeline.good) / timeline.sfreq
    everywhere, corrected = "All channels", "Corrected bursts"
    times: dict[str, list[tuple[float, float]]] = defaultdict(list)
    durations: dict[tuple[str, str], list[float]] = defaultdict(list)
    for span in spans:
        start, stop = span.start / timeline.sfreq, span.stop / timeline.sfreq
        shared = corrected if span.description == CORRECTED else everywhere
        for name in span.names or (shared,):
            times[name].append((start, stop))
            durations[name, span.description].append(stop - start)
    times |= {name: [(0, length)] for name in faults.channels}
    rows = [(name, "Throughout", reason) for name, reason in faults.channels.items()]
    if faults.reference:
        rows.append(("Reference electrode", "Throughout", faults.reference))
    for (name, description), each in sorted(
        durations.items(), key=lambda d: -sum(d[1])
    ):
        when = f"{sum(each):.1f} s in {counted(len(each), 'segment')}"
        rows.append((name, when, REASONS.get(description, f"marked as {description}")))
    order = [name for name in (everywhere, corrected, *inst.ch_names) if name in times]
    chart = svg.fault_chart({name: times[name] for name in order}, length)
    has_bursts = any(span.is_burst for span in spans)
    return _sections().faults(chart, rows, is_repaired, has_bursts)
