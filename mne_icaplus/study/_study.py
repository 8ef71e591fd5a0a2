"""Clean a whole study, and apply what its reviewers decided."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Iterable
from contextlib import AbstractContextManager, closing, suppress
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any

from ..artifacts import html_table
from ..files import Source, bids, companions_of, find_sources, identity, require_package
from ._jobs import Job
from ._joining import runs_by_person
from ._names import assign_names, plain_name
from ._outcome import Outcome
from ._outputs import Outputs, overwritten_input
from ._record import (
    SUFFIX,
    changed_input,
    find_records,
    read_record,
    runs_of,
    source_of,
)
from ._settings import Settings
from .batch import run_jobs
from .summary import INDEX, write_index

_DERIVATIVE = "Recordings cleaned by mne-icaplus"


@dataclass(frozen=True, repr=False)
class Study:
    """What a run over many recordings did.

    Attributes
    ----------
    outcomes : list of Outcome
        One for each recording, in order.
    index : pathlib.Path
        The page that lists them, with the doubtful ones first.
    skipped : list of Outcome
        What the search passed over, such as empty rooms, each with its reason.
    """

    outcomes: list[Outcome]
    index: Path
    skipped: list[Outcome] = field(default_factory=list)

    @property
    def failed(self) -> list[Outcome]:
        """The outcomes that are failures."""
        return [each for each in self.outcomes if each.status == "failed"]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {"skipped": [], **state}
        )  # the first release's pickles lack it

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
        Whether to replace earlier outputs. An edited table is first copied aside.
    repair : bool
        Whether to interpolate bad channels and mark bad stretches, as :func:`clean` does.
    join_runs : bool
        Whether a person's runs get one fit and one set of labels, as with
        :func:`clean_runs`. In BIDS they are those of one subject and session. Elsewhere
        they lie in one folder, and their names differ in no number but a run's, such as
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
        What became of each recording.
    """
    options |= {"repair": repair, "join_runs": join_runs}
    settings, folder = Settings.checked(options), Path(out_dir).expanduser().resolve()
    _check_running(n_jobs, wait)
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
            runs_by_person(named) if settings.join_runs else ([n] for n in names)
        )
    ]
    _protect_inputs(named, folder)
    if roots := {each.bids_root for each in sources if each.bids_root}:
        require_package("mne_bids", "bids", "Reading BIDS")
        if any(each.bids_root and each.path.parent.name != "meg" for each in sources):
            require_package("pybv", "bids", "Writing BIDS")
        bids.describe_dataset(folder, roots, _DERIVATIVE)
    folder.mkdir(parents=True, exist_ok=True)
    passed_over = _skipped_outcomes(skipped, {*names, *earlier})
    return _run(jobs, passed_over, folder, run_jobs(jobs, n_jobs, scheduler, wait))


def apply_study(
    out_dir: str | Path,
    *,
    n_jobs: int = 1,
    scheduler: Any = None,
    wait: float | None = None,
) -> Study:
    """Redo the removal from edited tables, as ``mne-icaplus apply`` does.

    Nothing is fitted again, and a recording whose decisions stand is not touched.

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
        What became of each recording.
    """
    _check_running(n_jobs, wait)
    folder = Path(out_dir).expanduser().resolve()
    if not (names := find_records(folder)):
        raise FileNotFoundError(
            f"There is no cleaned recording in {out_dir}. Give the output folder of "
            "mne-icaplus clean."
        )
    jobs = _jobs_to_apply(folder, names)
    return _run(jobs, [], folder, run_jobs(jobs, n_jobs, scheduler, wait))


def apply_in_turn(
    folder: Path,
    names: Iterable[str],
    lock: AbstractContextManager[Any],
    on_outcome: Callable[[Outcome], None],
) -> Study:
    """Apply some recordings' tables here, each job under a lock, and report as they end."""
    jobs = _jobs_to_apply(folder, names)

    def outcomes() -> Generator[Outcome, None, None]:
        for job in jobs:
            with lock:
                done = job.run()
            for outcome in done:
                on_outcome(outcome)
                yield outcome

    return _run(jobs, [], folder, outcomes())


def _jobs_to_apply(folder: Path, names: Iterable[str]) -> list[Job]:
    """Return a job for each fit that any of these recordings has a part in."""
    fits: dict[tuple[str, ...], None] = {}
    for name in names:
        path = Outputs(folder / name).path(SUFFIX)
        try:
            paths = runs_of(read_record(path), path)
        except (OSError, ValueError, KeyError):  # its own job says what is wrong
            paths = [path]
        runs = (p.relative_to(folder).as_posix().removesuffix(SUFFIX) for p in paths)
        fits[tuple(runs)] = None
    return [Job(runs, folder) for runs in fits]


def _check_running(n_jobs: Any, wait: Any) -> None:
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
    """Compare files, not paths: those can differ in case, or lead through a link."""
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
    """Name each as its outputs would be, so that cleaning it later takes its row."""
    outcomes = []
    for path, why in skipped.items():
        name = plain_name(Source(path, bids.root_of(path)))
        name = path.as_posix() if name in taken else name
        taken.add(name)
        outcomes.append(Outcome(name, str(path), "skipped", why))
    return outcomes


def _describe_derivative(folder: Path, outcomes: Iterable[Outcome]) -> None:
    """Bring up to date the BIDS files that the recordings share."""
    copies: dict[Path, dict[Path, list[Path]]] = defaultdict(dict)
    sources = _recorded_sources(folder) if bids.is_root(folder) else {}
    for outcome in outcomes:
        source = sources.get(outcome.name)
        if source is None or source.bids_root is None or not source.path.exists():
            continue
        outputs = Outputs(folder / outcome.name)
        is_failed = outcome.status == "failed"
        if not (is_failed and changed_input(read_record(outputs.path(SUFFIX)), source)):
            files = bids.data_files(
                outputs.stem.parent, bids.derivative_stem(source.path)
            )
            if files:
                copies[source.bids_root][source.path] = files
    for root, each in copies.items():
        bids.describe_dataset(folder, [root], _DERIVATIVE)  # an older one lacks keys
        bids.describe_recordings(folder, root, each)


def _run(
    jobs: list[Job],
    skipped: list[Outcome],
    folder: Path,
    outcomes: Generator[Outcome, None, None],
) -> Study:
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
    except OSError as error:  # a full disk must not hide what became of the rest
        jobs = [*jobs, Job((INDEX,), folder)]
        (done[INDEX],) = jobs[-1].failure(error)
    names = [name for job in jobs for name in job.names]
    return Study([done[name] for name in names], folder / INDEX, skipped)
