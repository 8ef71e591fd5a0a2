"""Clean a study, apply its edited tables, and summarize it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from ..artifacts import html_table
from ..files import (
    Source,
    bids,
    companions_of,
    find_sources,
    identity,
    require_package,
    write_atomically,
)
from ._index import INDEX, write_index
from ._inputs import Settings, assign_names, base_name, runs_by_participant
from ._jobs import Job, run_jobs
from ._outcome import Outcome
from ._outputs import Outputs, overwritten_input
from ._record import (
    RECORD_SUFFIX,
    changed_input,
    find_records,
    read_record,
    runs_of,
    source_of,
)
from ._summary import GROUPS, Exclusions, groups_table, read_entries

PARTICIPANTS = "participants.tsv"
_DERIVATIVE = "Recordings cleaned by mne-icaplus"


@dataclass(frozen=True, repr=False)
class Study:
    """The result of cleaning many recordings, or of applying their tables.

    Attributes
    ----------
    outcomes : list of Outcome
        One for each recording, in order.
    index : pathlib.Path
        The page that lists them, with the doubtful ones first.
    skipped : list of Outcome
        The files that were skipped, such as empty rooms, each with its reason.
    """

    outcomes: list[Outcome]
    index: Path
    skipped: list[Outcome] = field(default_factory=list)

    @property
    def failed(self) -> list[Outcome]:
        """The outcomes that are failures."""
        return [each for each in self.outcomes if each.status == "failed"]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"skipped": [], **state})  # pickles of release 0.1 lack it

    def __str__(self) -> str:
        counts = Counter(each.status for each in (*self.outcomes, *self.skipped))
        return ", ".join(f"{count} {status}" for status, count in counts.items())

    def __repr__(self) -> str:
        return f"<Study | {self}>"

    def _repr_html_(self) -> str:
        rows = [(e.name, e.status, e.message) for e in (*self.outcomes, *self.skipped)]
        return html_table([("recording", "status", "result"), *rows])


def clean_study(
    inputs: str | Path | Iterable[str | Path],
    out_dir: str | Path,
    *,
    n_jobs: int = 1,
    scheduler: Any = None,
    wait: float | None = None,
    overwrite: bool = False,
    repair: bool = False,
    join_runs: bool = False,
    **options: Any,
) -> Study:
    """Clean many recordings, as ``mne-icaplus clean`` does.

    A recording that fails does not stop the rest, and a rerun does only what is
    missing.

    Parameters
    ----------
    inputs : path | list of path
        Files, patterns such as ``"sub-*.edf"``, folders, or BIDS roots and their parts.
    out_dir : path
        Where the cleaned data, ICAs, tables, records and reports go.
    n_jobs : int
        The recordings to clean at once on this machine; -1 for one on each core.
    scheduler : str | distributed.Client | None
        A Dask cluster to use instead. Its workers must see the same paths.
    wait : float | None
        The seconds to wait while the cluster has no worker. None is 60, or no limit if
        a manager such as dask-jobqueue's runs the cluster.
    overwrite : bool
        Whether to replace earlier outputs. An edited table is backed up first.
    repair : bool
        Whether to interpolate bad channels and mark bad segments, as :func:`clean` does.
    join_runs : bool
        Whether a participant's runs get one fit and one set of labels, as with
        :func:`clean_runs`. In BIDS they are those of one subject and session. Elsewhere
        they are in one folder, and the only number that differs is the run's, as in
        ``run-2``, ``R02`` or ``block2``.
    **options
        ``method``, ``n_components``, ``mode``, ``line_freq``, ``classes``, ``decim``,
        ``fit_params``, ``thresholds``, ``close_calls``, ``bursts`` and ``random_state``,
        as for :func:`clean`.
        ``montage`` is a name of MNE's or a file. ``eog``, ``ecg``, ``misc`` and
        ``bads`` list channels. ``picks`` lists the types or names of the channels to
        clean; the others pass through. ``export`` lists further formats: ``"edf"``,
        ``"eeglab"`` or ``"brainvision"``.

    Returns
    -------
    study : Study
        The outcome for each recording.
    """
    options |= {"repair": repair, "join_runs": join_runs}
    settings, folder = Settings.checked(options), Path(out_dir).expanduser().resolve()
    _check_job_options(n_jobs, wait)
    sources, skipped = find_sources(
        [inputs] if isinstance(inputs, (str, Path)) else inputs, folder
    )
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(
            f"The output folder {out_dir} is a file. Choose another."
        )
    earlier = {name: source.path for name, source in _recorded_sources(folder).items()}
    names = assign_names(sources, earlier)
    named = dict(zip(names, sources, strict=True))
    jobs = [
        Job(tuple(runs), folder, tuple(named[n] for n in runs), settings, overwrite)
        for runs in (
            runs_by_participant(named) if settings.join_runs else ([n] for n in names)
        )
    ]
    _protect_inputs(named, folder)
    if roots := {each.bids_root for each in sources if each.bids_root}:
        require_package("mne_bids", "bids", "Reading BIDS")
        if any(each.bids_root and each.path.parent.name != "meg" for each in sources):
            require_package("pybv", "bids", "Writing BIDS")
        bids.describe_dataset(folder, roots, _DERIVATIVE)
    folder.mkdir(parents=True, exist_ok=True)
    not_cleaned = _skipped_outcomes(skipped, {*names, *earlier})
    return _collect_outcomes(
        jobs, not_cleaned, folder, run_jobs(jobs, n_jobs, scheduler, wait)
    )


def apply_study(
    out_dir: str | Path,
    *,
    n_jobs: int = 1,
    scheduler: Any = None,
    wait: float | None = None,
) -> Study:
    """Redo the removal from edited tables, as ``mne-icaplus apply`` does.

    Nothing is fitted again, and a recording whose tables are unchanged is not touched.

    Parameters
    ----------
    out_dir : path
        The output folder of :func:`clean_study`.
    n_jobs : int
        As for :func:`clean_study`.
    scheduler : str | distributed.Client | None
        As for :func:`clean_study`.
    wait : float | None
        As for :func:`clean_study`.

    Returns
    -------
    study : Study
        The outcome for each recording.
    """
    _check_job_options(n_jobs, wait)
    folder = _existing_study(out_dir)
    jobs = _jobs_to_apply(folder, find_records(folder))
    return _collect_outcomes(jobs, [], folder, run_jobs(jobs, n_jobs, scheduler, wait))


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
        Rules to delete.

    Returns
    -------
    index : pathlib.Path
        The study's index page.
    """
    folder = _existing_study(out_dir)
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


def apply_sequentially(
    folder: Path,
    names: Iterable[str],
    lock: AbstractContextManager[Any],
    on_outcome: Callable[[Outcome], None],
) -> Study:
    """Apply tables in this thread, each job under ``lock``, reporting each outcome."""
    jobs = _jobs_to_apply(folder, names)

    def outcomes() -> Generator[Outcome, None, None]:
        for job in jobs:
            with lock:
                done = job.run()
            for outcome in done:
                on_outcome(outcome)
                yield outcome

    return _collect_outcomes(jobs, [], folder, outcomes())


def _existing_study(out_dir: str | Path) -> Path:
    folder = Path(out_dir).expanduser().resolve()
    if not find_records(folder):
        raise FileNotFoundError(
            f"There is no cleaned recording in {out_dir}. Give the output folder of "
            "mne-icaplus clean."
        )
    return folder


def _jobs_to_apply(folder: Path, names: Iterable[str]) -> list[Job]:
    """Return a job for each fit that any of these recordings has a part in."""
    fits: dict[tuple[str, ...], None] = {}
    for name in names:
        path = Outputs(folder / name).path(RECORD_SUFFIX)
        try:
            paths = runs_of(read_record(path), path)
        except (OSError, ValueError, KeyError):  # its own job says what is wrong
            paths = [path]
        runs = (
            p.relative_to(folder).as_posix().removesuffix(RECORD_SUFFIX) for p in paths
        )
        fits[tuple(runs)] = None
    return [Job(runs, folder) for runs in fits]


def _check_job_options(n_jobs: Any, wait: Any) -> None:
    if not isinstance(n_jobs, Integral) or not n_jobs:
        raise ValueError(
            f"n_jobs must be 1 or more, or -1 for all cores, but is {n_jobs!r}."
        )
    if wait is not None and not (isinstance(wait, Real) and float(wait) >= 0):
        raise ValueError(f"wait must be 0 or more seconds, but is {wait!r}.")


def _recorded_sources(folder: Path) -> dict[str, Source]:
    sources = {}
    for name, path in find_records(folder).items():
        with suppress(OSError, ValueError, KeyError):  # its own job says what is wrong
            sources[name] = source_of(read_record(path), path)
    return sources


def _protect_inputs(named: dict[str, Source], folder: Path) -> None:
    """Raise an error if an output would overwrite an input, even through a link."""
    sources = named.values()
    for root in {each.bids_root for each in sources if each.bids_root}:
        if identity(root) == identity(folder):
            raise ValueError(
                f"The output folder is the BIDS root {root}. Write to a folder such as "
                f"{root / 'derivatives' / 'mne-icaplus'}."
            )
    outputs = {
        identity(path)
        for name, source in named.items()
        for path in Outputs(folder / name).existing(source)
    }
    for source in sources:
        for path in (source.path, *companions_of(source.path)):
            if identity(path) in outputs:
                raise overwritten_input(path)


def _skipped_outcomes(skipped: dict[Path, str], taken: set[str]) -> list[Outcome]:
    """Name skipped files like outputs, so that a later cleaning replaces their rows."""
    outcomes = []
    for path, why in skipped.items():
        name = base_name(Source(path, bids.root_of(path)))
        name = path.as_posix() if name in taken else name
        taken.add(name)
        outcomes.append(Outcome(name, str(path), "skipped", why))
    return outcomes


def _describe_derivative(folder: Path, outcomes: Iterable[Outcome]) -> None:
    """Update the BIDS files that the recordings share."""
    copies: dict[Path, dict[Path, list[Path]]] = defaultdict(dict)
    sources = _recorded_sources(folder) if bids.is_root(folder) else {}
    for outcome in outcomes:
        source = sources.get(outcome.name)
        if source is None or source.bids_root is None or not source.path.exists():
            continue
        outputs = Outputs(folder / outcome.name)
        is_failed = outcome.status == "failed"
        if not (
            is_failed
            and changed_input(read_record(outputs.path(RECORD_SUFFIX)), source)
        ):
            files = bids.data_files(
                outputs.stem.parent, bids.derivative_stem(source.path)
            )
            if files:
                copies[source.bids_root][source.path] = files
    for root, each in copies.items():
        bids.describe_dataset(folder, [root], _DERIVATIVE)  # an older one lacks keys
        bids.describe_recordings(folder, root, each)


def _collect_outcomes(
    jobs: list[Job],
    skipped: list[Outcome],
    folder: Path,
    outcomes: Generator[Outcome, None, None],
) -> Study:
    """Run the jobs, then write the study's shared files, even after an interrupt."""
    done: dict[str, Outcome] = {}

    def write_shared_files() -> None:
        try:
            _describe_derivative(folder, done.values())
        finally:
            write_index(folder, [*done.values(), *skipped])

    try:
        with closing(outcomes):
            for outcome in outcomes:
                done[outcome.name] = outcome
    except KeyboardInterrupt:
        write_shared_files()
        raise
    try:
        write_shared_files()
    except OSError as error:  # a full disk must not hide the other outcomes
        jobs = [*jobs, Job((INDEX,), folder)]
        (done[INDEX],) = jobs[-1].failure(error)
    names = [name for job in jobs for name in job.names]
    return Study([done[name] for name in names], folder / INDEX, skipped)
