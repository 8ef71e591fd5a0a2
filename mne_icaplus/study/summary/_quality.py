"""Each measure of quality over the recordings: outliers, groups, and a plot."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from html import escape

import numpy as np
from scipy import stats

from ..._base import Array
from ...cleaning import MEASURES
from ...report import svg
from ..decisions import tsv_bytes
from ._entries import Entry

QUALITY_PLOT, COMPARISON = "quality.svg", "comparison.tsv"

_FEWEST_FOR_OUTLIERS, _MOST_NAMED = 5, 3
_FENCE = 1.5  # interquartile ranges beyond a quartile: Tukey's rule
_FEWEST_IN_A_GROUP = 2
_WIDTH, _SIDES, _LINE = 1000, (215, 700), 13
_COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#cc79a7",
    "#e69f00",
    "#56b4e9",
)  # Okabe and Ito's
_SIGNIFICANT, _ALERT = 0.05, "#b3261e"


def outliers(entries: Sequence[Entry], measure: str) -> list[Entry]:
    """Return the recordings beyond Tukey's fences, the furthest first."""
    known = [each for each in entries if measure in each.quality]
    if len(known) < _FEWEST_FOR_OUTLIERS:
        return []
    values = np.array([each.quality[measure] for each in known])
    low, high = np.percentile(values, [25, 75])
    beyond = np.maximum(low - values, values - high) - _FENCE * (high - low)
    # Where most are equal, a difference in the third digit is no outlier.
    least = 0.005 * max(abs(values).max(), 1)
    return [known[index] for index in np.argsort(-beyond) if beyond[index] > least]


def by_group(entries: Sequence[Entry], measure: str) -> dict[str, Array]:
    """Return one value for each person, by group, without the excluded recordings."""
    people: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for each in entries:
        if each.member and not each.exclusion and measure in each.quality:
            people[each.member.group][each.member.person].append(each.quality[measure])
    return {
        group: np.array([np.mean(values) for values in people[group].values()])
        for group in sorted(people)
    }


def p_value(groups: dict[str, Array]) -> float | None:
    """Test whether the groups differ: by Mann and Whitney for two, else Kruskal and Wallis."""
    samples = [each for each in groups.values() if len(each) >= _FEWEST_IN_A_GROUP]
    if len(samples) < 2:
        return None
    if np.ptp(np.concatenate(samples)) == 0:
        return 1.0
    test = stats.mannwhitneyu if len(samples) == 2 else stats.kruskal
    return float(test(*samples).pvalue)


def comparison_table(entries: Sequence[Entry]) -> bytes:
    """Return a row for each measure in each group."""
    rows: list[Sequence[object]] = [
        ("measure", "group", "n", "median", "lowest", "highest", "p")
    ]
    for measure in MEASURES:
        groups = by_group(entries, measure)
        p = p_value(groups)
        for group, values in groups.items():
            numbers = np.percentile(values, [50, 0, 100]).round(4).tolist()
            rows.append(
                (
                    measure,
                    group,
                    len(values),
                    *numbers,
                    "n/a" if p is None else float(f"{p:.3g}"),
                )
            )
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
    known = [each for each in entries if measure in each.quality]
    values = [each.quality[measure] for each in known]
    span = min(values), max(values) + (np.ptp(values) == 0)
    rows = [*groups, *[""] * any(each.member is None for each in entries)]
    first, bottom = top + 2 * _LINE, top + (1.5 + len(rows)) * _LINE

    def x_of(value: float) -> float:
        return float(np.interp(value, span, _SIDES))

    parts = [svg.text(MEASURES[measure], 0, first + 4, fill="#1c2733")]
    parts += [
        svg.tick(f"{at:g}", x_of(at), first - 7, bottom)
        for at in svg.round_values(span, 6)
    ]
    for each, value in zip(known, values, strict=True):
        row = rows.index(each.member.group if each.member else "")
        colour = _COLOURS[row % len(_COLOURS)]
        parts.append(
            f'<circle cx="{x_of(value):.1f}" cy="{first + row * _LINE:.0f}" r="4" '
            f'stroke="{colour}" fill="{"none" if each.exclusion else colour}" '
            'fill-opacity=".45">'
            f"<title>{escape(each.name)}: {value:.3g}</title></circle>"
        )
    parts += _names(outliers(known, measure), measure, x_of, first - 10)
    compared = by_group(known, measure)
    for group, own in compared.items():
        row = rows.index(group)
        words = f"{group[:24]}: {np.median(own):.3g} (n = {len(own)})"
        parts.append(
            svg.text(
                words,
                _SIDES[1] + 20,
                first + row * _LINE + 4,
                fill=_COLOURS[row % len(_COLOURS)],
            )
        )
    if (p := p_value(compared)) is not None:
        parts.append(
            svg.text(
                f"p = {p:.2g}",
                _WIDTH,
                first + 4,
                "end",
                _ALERT if p < _SIGNIFICANT else "#555",
            )
        )
    return parts, bottom + _LINE + 4 - top


def _names(
    found: list[Entry], measure: str, x_of: Callable[[float], float], y: float
) -> list[str]:
    """Name the furthest outliers at each end, in one label so that no two overlap."""
    parts, middle = [], sum(_SIDES) / 2
    for side, anchor in enumerate(("start", "end")):
        own = [each for each in found if (x_of(each.quality[measure]) > middle) == side]
        if own:
            shown = sorted(own[:_MOST_NAMED], key=lambda each: each.quality[measure])
            words = ", ".join(each.name.rpartition("/")[2][:22] for each in shown)
            words += f" and {len(own) - _MOST_NAMED} more" * (len(own) > _MOST_NAMED)
            parts.append(
                svg.text(words, x_of(own[0].quality[measure]), y, anchor, _ALERT)
            )
    return parts
