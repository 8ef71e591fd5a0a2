"""The study's index page, table and methods paragraph."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ...cleaning import MEASURES
from ...files import write_atomically
from ...report import REPORT, counted, title_of
from .._outcome import Outcome
from ._entries import COUNTED, STUDY_TABLE, Entry, read_entries, study_table
from ._methods import methods_text
from ._quality import COMPARISON, QUALITY_PLOT, comparison_table, outliers, quality_plot

INDEX, METHODS_TEXT = "index.html", "methods.txt"

_STYLE = """
body {font: 15px/1.45 system-ui, sans-serif; margin: 2em auto; padding: 0 1em;
  max-width: 100em; color: #1c2733}
a {color: #0b5c8f} .table {overflow-x: auto} table {border-collapse: collapse; width: 100%}
th, td {padding: .45em .5em; text-align: left; vertical-align: top}
td:nth-child(3) {min-width: 16em} td:nth-child(4) {min-width: 7em}
td p {margin: 0} th {font-size: 12px}
tr {border-bottom: 1px solid #dde3e9} .failed, .unusable {background: #fde8e6}
.doubtful {background: #fff6e0} .methods {white-space: pre-wrap; max-width: 50em}
svg {max-width: 1100px} #quality td {min-width: 0}
th button {all: unset; cursor: pointer; color: #0b5c8f}
"""
_SORTING = """
const table = document.getElementById("quality");
table.tHead.onclick = ({ target }) => {
  const heading = target.closest("th"), at = heading.cellIndex;
  const sign = heading.ariaSort === "descending" ? 1 : -1;
  for (const each of heading.parentNode.cells) each.ariaSort = null;
  heading.ariaSort = sign > 0 ? "ascending" : "descending";
  const order = (a, b) => !a - !b || sign * (at > 2 ? a - b : a.localeCompare(b));
  const rows = [...table.tBodies[0].rows];
  rows.sort((a, b) => order(a.cells[at].textContent, b.cells[at].textContent));
  table.tBodies[0].append(...rows);
};
"""


def write_index(out_dir: Path, outcomes: Iterable[Outcome] = ()) -> None:
    """Describe every record in the folder, and the failures."""
    entries = read_entries(out_dir, outcomes)
    methods = methods_text(entries)
    write_atomically(out_dir / STUDY_TABLE, study_table(entries))
    write_atomically(out_dir / METHODS_TEXT, methods.encode(errors="replace"))
    if plot := quality_plot(entries):
        write_atomically(out_dir / QUALITY_PLOT, plot.encode(errors="replace"))
    if any(each.member for each in entries):
        write_atomically(out_dir / COMPARISON, comparison_table(entries))
    else:
        (out_dir / COMPARISON).unlink(missing_ok=True)
    write_atomically(
        out_dir / INDEX, _page(entries, methods, plot).encode(errors="replace")
    )


def _line(entry: Entry) -> str:
    name, row = escape(entry.name), entry.row()
    sentences = [entry.problem] if entry.problem else entry.doubts.values()
    cells = [
        name,
        escape(entry.status),
        "".join(f"<p>{escape(s)}</p>" for s in sentences),
    ]
    if entry.record is None:
        cells += [""] * (len(COUNTED) + 5)
    else:
        link = quote(entry.name + REPORT, errors="replace")
        cells[0] = f'<a href="./{link}">{name}</a>'
        cells.append(escape(row.get("bad_channels", "").replace("|", ", ")))
        cells.append(f"{row['bad_time_share']:.1%}" if "bad_time_share" in row else "")
        cells += [str(row["n_components"]), *(_amount(row, name) for name in COUNTED)]
        cells += [f"{row['power_removed']:.1%}", "yes" if entry.is_reviewed else "no"]
    return f'<tr class="{escape(entry.status)}"><td>{"</td><td>".join(cells)}</td></tr>'


def _amount(row: dict[str, Any], name: str) -> str:
    share = row.get(f"{name}_power_removed")
    return f"{row[name]}&nbsp;({share:.0%})" if share else str(row[name])


def _quality_section(entries: list[Entry], plot: str) -> str:
    if not plot:
        return ""
    far = {name: {each.name for each in outliers(entries, name)} for name in MEASURES}
    titles = ("Recording", "Group", "Excluded for", *MEASURES.values())
    lines = []
    for entry in sorted(
        (each for each in entries if each.quality), key=lambda each: each.name
    ):
        words = (
            entry.name,
            entry.member.group if entry.member else "",
            "; ".join(entry.exclusion.values()),
        )
        cells = [f"<td>{escape(each)}</td>" for each in words]
        for name in MEASURES:
            shown = (
                f"{round(entry.quality[name], 3):g}" if name in entry.quality else ""
            )
            cells.append(
                f"<td><mark>{shown}</mark></td>"
                if entry.name in far[name]
                else f"<td>{shown}</td>"
            )
        lines.append(f"<tr>{''.join(cells)}</tr>")
    problem = entries[0].selection_problem
    return (
        "<h2>Quality</h2>"
        + f'<p class="failed">{escape(problem)}</p>' * bool(problem)
        + "<p>To compare groups or to exclude a recording, run <code>mne-icaplus summarize DIR"
        "</code> with <code>--groups</code> or <code>--exclude</code>. Click a heading of the "
        f'table to sort by it. Outliers are highlighted.</p>{plot}<div class="table">'
        '<table id="quality"><thead><tr>'
        f"{''.join(f'<th><button>{t}</button></th>' for t in titles)}"
        f"</tr></thead><tbody>{''.join(lines)}</tbody></table></div><script>{_SORTING}</script>"
    )


def _page(entries: list[Entry], methods: str, plot: str) -> str:
    counts = Counter(entry.status for entry in entries)
    columns = [
        "Recording",
        "Status",
        "Doubts",
        "Bad channels",
        "Bad time",
        "Components",
        *map(title_of, COUNTED),
    ]
    heading = "".join(f"<th>{c}</th>" for c in (*columns, "Power removed", "Reviewed"))
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>Cleaned recordings</title><style>{_STYLE}</style>"
        f"<h1>Cleaned recordings</h1><p>{counted(len(entries), 'recording')}: "
        f"{counts['failed']} failed, {counts['unusable']} mostly unusable and "
        f"{counts['doubtful']} doubtful, which come first. "
        "A name opens its report. Each class shows how many of its components were "
        "removed, and what share of the power there went; "
        f'<a href="./{STUDY_TABLE}">{STUDY_TABLE}</a> has more.</p>'
        "<p>To overrule a label and see the effect, run <code>mne-icaplus review DIR</code>"
        " on this folder.</p>"
        f'<div class="table"><table><tr>{heading}</tr>{"".join(map(_line, entries))}'
        f"</table></div>{_quality_section(entries, plot)}"
        f'<h2>Methods</h2><p class="methods">{escape(methods)}</p></html>\n'
    )
