"""Choose which of a study's recordings count, and compare its groups."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path

from ..files import write_atomically
from ._record import find_records
from .decisions import GROUPS, Exclusions, groups_table
from .summary import INDEX, read_entries, write_index

PARTICIPANTS = "participants.tsv"


def summarize_study(
    out_dir: str | Path,
    *,
    groups: str | None = None,
    table: str | Path | None = None,
    exclude: Mapping[str, str] | None = None,
    include: Iterable[str] = (),
) -> Path:
    """Compare a study's groups and exclude recordings, as ``mne-icaplus summarize`` does.

    The choices are kept in ``groups.tsv`` and ``exclusions.tsv``, and hold until they are
    changed. The table, the index and the methods text are written again. No cleaned file
    is changed or deleted.

    Parameters
    ----------
    out_dir : path
        The output folder of :func:`clean_study`.
    groups : str | None
        The column of ``table`` that holds each participant's group.
    table : path | None
        A table with a column of recordings or participants. By default it is the
        ``participants.tsv`` in ``out_dir``, which a BIDS study has.
    exclude : dict of str to str | None
        Rules to add, each with its reason. A rule is the name of a recording, or a limit on
        a measure of :attr:`Cleaning.quality`, such as ``"usable_share < 0.8"``.
    include : list of str
        Rules to take back.

    Returns
    -------
    index : pathlib.Path
        The study's index page.
    """
    folder = Path(out_dir).expanduser().resolve()
    if not find_records(folder):
        raise FileNotFoundError(
            f"There is no cleaned recording in {out_dir}. Give the output folder of "
            "mne-icaplus clean."
        )
    if table is not None and groups is None:
        raise ValueError("Say which column of the table holds the groups (--groups).")
    names, contents = [each.name for each in read_entries(folder)], {}
    exclusions = Exclusions(folder, names)
    for rule in [include] if isinstance(include, str) else include:
        exclusions.drop(rule)
    for rule, reason in (exclude or {}).items():
        exclusions.add(rule, reason)
    if bytes(exclusions) != exclusions.as_read:
        contents[exclusions.path] = bytes(exclusions)
    if groups is not None:
        source = folder / PARTICIPANTS if table is None else Path(table).expanduser()
        if not source.is_file():
            raise FileNotFoundError(
                f"There is no table {source}. Give one with --table."
            )
        contents[folder / GROUPS] = groups_table(source, groups, sorted(names))
    for path, content in contents.items():
        write_atomically(path, content)
    write_index(folder)
    if problem := next((e.selection_problem for e in read_entries(folder)), ""):
        raise ValueError(problem)
    return folder / INDEX
