"""The study's index page, its quality plot and the comparison of its groups."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from html import escape
from pathlib import Path
from urllib.parse import quote

import numpy as np
from scipy import stats

from .._base import Array
from ..artifacts import OTHER, TABLE
from ..cleaning import MEASURES
from ..files import write_atomically
from ..report import REPORT, counted, svg, title_of
from ._methods import methods_text
from ._outcome import Outcome
from ._sheet import tsv_bytes
from ._summary import STUDY_TABLE, Entry, read_entries, study_table

INDEX, METHODS_TEXT = "index.html", "methods.txt"
QUALITY_PLOT, COMPARISON = "quality.svg", "comparison.tsv"

# The plot's width, the ends of its axes, and the height of a row, in SVG units.
_WIDTH, _AXIS, _ROW = 1000, (215, 700), 13
# Okabe and Ito's palette, for colour-blind readers.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_ALERT = "#b3261e"


def write_index(out_dir: Path, outcomes: Iterable[Outcome] = ()) -> None:
    """Write the study's table, methods text, quality plot and index page."""
    entries = read_entries(out_dir, outcomes)
    methods = methods_text(entries)
    write_atomically(out_dir / STUDY_TABLE, study_table(entries))
    write_atomically(out_dir / METHODS_TEXT, methods.encode(errors="replace"))
    if plot := quality_plot(entries):
        write_atomically(out_dir / QUALITY_PLOT, plot.encode(errors="replace"))
    if any(each.member for each in entries):
        write_atomically(out_dir / COMPARISON, _comparison_table(entries))
    else:
        (out_dir / COMPARISON).unlink(missing_ok=True)
    write_atomically(
        out_dir / INDEX, _page(entries, methods, plot).encode(errors="replace")
    )


def _page(entries: list[Entry], methods: str, plot: str) -> str:
    """Render ``index.html``. Every value is escaped but the plot, which escapes its own."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(INDEX).render(
        entries=entries,
        statuses=Counter(entry.status for entry in entries),
        classes={**{name: title_of(name) for name in TABLE}, OTHER: "Removed whole"},
        measures=MEASURES,
        outliers={m: {each.name for each in _outliers(entries, m)} for m in MEASURES},
        methods=methods,
        plot=plot,
        counted=counted,
        report_url=lambda name: quote(name + REPORT, errors="replace"),
    )


def _outliers(entries: Sequence[Entry], measure: str) -> list[Entry]:
    """Return the recordings beyond Tukey's fences, the furthest first.

    The fences lie 1.5 interquartile ranges beyond the quartiles of 5 or more recordings.
    """
    known = [each for each in entries if measure in each.quality]
    if len(known) < 5:
        return []
    values = np.array([each.quality[measure] for each in known])
    low, high = np.percentile(values, [25, 75])
    beyond = np.maximum(low - values, values - high) - 1.5 * (high - low)
    # Where most are equal, a difference in the third digit is no outlier.
    least = 0.005 * max(abs(values).max(), 1)
    return [known[index] for index in np.argsort(-beyond) if beyond[index] > least]


def _values_by_group(entries: Sequence[Entry], measure: str) -> dict[str, Array]:
    """Return each participant's mean, by group, without the excluded recordings."""
    participants: dict[str, dict[str, list[float]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for each in entries:
        if each.member and not each.exclusion and measure in each.quality:
            participants[each.member.group][each.member.participant].append(
                each.quality[measure]
            )
    return {
        group: np.array([np.mean(values) for values in participants[group].values()])
        for group in sorted(participants)
    }


def _p_value(groups: dict[str, Array]) -> float | None:
    """Return p of a Mann-Whitney U test for two groups, or a Kruskal-Wallis test."""
    samples = [each for each in groups.values() if len(each) >= 2]
    if len(samples) < 2:
        return None
    if np.ptp(np.concatenate(samples)) == 0:
        return 1.0
    test = stats.mannwhitneyu if len(samples) == 2 else stats.kruskal
    return float(test(*samples).pvalue)


def _comparison_table(entries: Sequence[Entry]) -> bytes:
    """Return a row for each measure in each group."""
    rows: list[Sequence[object]] = [
        ("measure", "group", "n", "median", "lowest", "highest", "p")
    ]
    for measure in MEASURES:
        groups = _values_by_group(entries, measure)
        p = _p_value(groups)
        shown = "n/a" if p is None else float(f"{p:.3g}")
        for group, values in groups.items():
            numbers = np.percentile(values, [50, 0, 100]).round(4).tolist()
            rows.append((measure, group, len(values), *numbers, shown))
    return tsv_bytes(rows)


def quality_plot(entries: Sequence[Entry]) -> str:
    """Return an SVG with a strip of dots for each measure; empty if none is known."""
    entries = [each for each in entries if each.quality]
    groups = sorted({each.member.group for each in entries if each.member})
    parts, top = [], 22.0
    for measure in (
        name for name in MEASURES if any(name in e.quality for e in entries)
    ):
        strip, height = _strip(entries, measure, groups, top)
        parts += strip
        top += height
    if not parts:
        return ""
    legend = (
        "Each dot is a recording, and a hollow one is excluded. Outliers are named."
    )
    legend += (
        " At the right are the groups' medians, and an uncorrected p value."
        * bool(groups)
    )
    picture = svg.picture(
        [svg.text(legend, 0, 12), *parts], top, "Quality by recording", _WIDTH
    )
    return picture.replace(
        "<svg ", '<svg xmlns="http://www.w3.org/2000/svg" font-family="sans-serif" ', 1
    )


def _strip(
    entries: list[Entry], measure: str, groups: list[str], top: float
) -> tuple[list[str], float]:
    """Return the SVG elements of one measure's strip plot, and its height."""
    known = [each for each in entries if measure in each.quality]
    values = [each.quality[measure] for each in known]
    span = min(values), max(values)
    if span[0] == span[1]:  # an axis from zero, so that a share's never passes 1
        span = min(0, span[0]), max(0, span[1]) + (span[1] == 0)
    rows = [*groups, *[""] * any(each.member is None for each in entries)]
    first, bottom = top + 2 * _ROW, top + (1.5 + len(rows)) * _ROW

    def x_of(value: float) -> float:
        return float(np.interp(value, span, _AXIS))

    parts = [svg.text(MEASURES[measure], 0, first + 4, fill="#1c2733")]
    parts += [
        svg.tick(f"{at:g}", x_of(at), first - 7, bottom)
        for at in svg.round_values(span, 6)
    ]
    for each, value in zip(known, values, strict=True):
        row = rows.index(each.member.group if each.member else "")
        colour = _COLOURS[row % len(_COLOURS)]
        parts.append(
            f'<circle cx="{x_of(value):.1f}" cy="{first + row * _ROW:.0f}" r="4" '
            f'stroke="{colour}" fill="{"none" if each.exclusion else colour}" '
            'fill-opacity=".45">'
            f"<title>{escape(each.name)}: {value:.3g}</title></circle>"
        )
    parts += _outlier_labels(_outliers(known, measure), measure, x_of, first - 10)
    compared = _values_by_group(known, measure)
    for group, own in compared.items():
        row = rows.index(group)
        words = f"{group[:24]}: {np.median(own):.3g} (n = {len(own)})"
        y, colour = first + row * _ROW + 4, _COLOURS[row % len(_COLOURS)]
        parts.append(svg.text(words, _AXIS[1] + 20, y, fill=colour))
    if (p := _p_value(compared)) is not None:
        colour = _ALERT if p < 0.05 else "#555"
        parts.append(svg.text(f"p = {p:.2g}", _WIDTH, first + 4, "end", colour))
    return parts, bottom + _ROW + 4 - top


def _outlier_labels(
    found: list[Entry], measure: str, x_of: Callable[[float], float], y: float
) -> list[str]:
    """Name the furthest outliers at each end, in one label so that no two overlap."""
    parts, middle = [], sum(_AXIS) / 2
    for side, anchor in enumerate(("start", "end")):
        own = [each for each in found if (x_of(each.quality[measure]) > middle) == side]
        if own:
            shown = sorted(own[:3], key=lambda each: each.quality[measure])
            words = ", ".join(each.name.rpartition("/")[2][:22] for each in shown)
            words += f" and {len(own[3:])} more" if own[3:] else ""
            parts.append(
                svg.text(words, x_of(own[0].quality[measure]), y, anchor, _ALERT)
            )
    return parts
