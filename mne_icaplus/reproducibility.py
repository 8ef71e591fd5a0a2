"""Check whether an ICA depends on the whitening, the initialisation or the samples."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import mne
import numpy as np
from mne.preprocessing import ICA
from scipy.optimize import linear_sum_assignment

from ._base import Array, check_count, check_range, warn
from .artifacts import classify_components, fitted_picks, remove_artifacts
from .metrics import md_index
from .plugin import RawOrEpochs, channel_matrices, read_timeline, timeline_of
from .solvers import ConvergenceWarning, as_samples, parse_options, solve

__all__ = ["Reproducibility", "WhiteningLevel", "check_reproducibility"]

_MATCHING_CORRELATION = 0.999
MIN_STABILITY = 0.9


@dataclass(frozen=True, eq=False)
class WhiteningLevel:
    """The fits from the ``pca`` and ``zca`` starts, compared at one gradient.

    Attributes
    ----------
    tol : float
        The gradient at which both were stopped; infinite for the starts themselves.
    matrix : ndarray, shape (n_components, n_components)
        ``W_zca W_pca⁻¹``, permuted to a large diagonal, each row divided by its
        diagonal entry, and the rows furthest from the identity last.
    md_index : float
        Its minimum distance index, which is 0 when the fits agree.
    n_matching : int
        The components whose sources correlate above 0.999.
    converged : bool
        Whether both fits reached ``tol``.
    """

    tol: float
    matrix: Array
    md_index: float
    n_matching: int
    converged: bool


@dataclass(frozen=True, eq=False, repr=False)
class Reproducibility:
    """What :func:`check_reproducibility` found. Printing it gives a summary.

    Attributes
    ----------
    whitening : list of WhiteningLevel
        The starts, and then each gradient level.
    stability : ndarray, shape (n_components,)
        For each component of the default fit, the squared correlation between its
        matches in two independent runs: the 10th percentile over the pairs of runs.
    unmixing : ndarray, shape (n_components, n_channels)
        The default fit, whose rows ``stability`` follows.
    artifacts_agree : bool | None
        Whether every run found the same classes of artifact. None for an array.
    artifact_counts : list of dict
        For the default fit and then each run, the components of each class.
    cleaned_difference : float | None
        The power of the difference between a run's cleaned data and the default
        fit's, over the power of the latter; the largest of the runs.
    """

    whitening: list[WhiteningLevel]
    stability: Array
    unmixing: Array
    artifacts_agree: bool | None
    artifact_counts: list[dict[str, int]]
    cleaned_difference: float | None

    @property
    def unstable(self) -> list[int]:
        """The components whose stability is below 0.9."""
        return np.flatnonzero(self.stability < MIN_STABILITY).tolist()

    def __repr__(self) -> str:
        n_sources = len(self.stability)
        lines = [
            "Fits that start from PCA and from ZCA whitening:",
            "  gradient  MD index  matching",
        ]
        for level in self.whitening:
            name = "start" if np.isinf(level.tol) else f"{level.tol:.0e}"
            remark = "" if level.converged else " (not reached)"
            lines.append(
                f"{name:>10}{level.md_index:>10.4f}  "
                f"{level.n_matching} of {n_sources}{remark}"
            )
        n_stable = n_sources - len(self.unstable)
        lines.append(
            f"Stable between fits: {n_stable} of {n_sources} components. "
            f"Unstable: {', '.join(map(str, self.unstable)) or 'none'}."
        )
        if self.cleaned_difference is not None:
            classes = [set(each) for each in self.artifact_counts]
            disputed = sorted(set.union(*classes) - set.intersection(*classes))
            summary = "The runs find the same classes of artifact"
            if disputed:
                summary = f"Only some runs find {' or '.join(disputed)}"
            lines.append(
                f"{summary}, and their cleaned data "
                f"differ by at most {self.cleaned_difference:.1%} of the power."
            )
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


@dataclass(frozen=True)
class _Run:
    unmixing: Array
    converged: bool
    ica: ICA | None = None


def check_reproducibility(
    inst: RawOrEpochs | Array,
    method: str = "picard_h2",
    *,
    n_components: int | float | None = None,
    levels: Sequence[float] = (1e-3, 1e-5, 1e-7),
    n_runs: int = 10,
    resample: bool = True,
    picks: Any = None,
    fit_params: Mapping[str, Any] | None = None,
    random_state: int = 0,
    n_jobs: int | None = None,
) -> Reproducibility:
    """Check whether an ICA depends on its whitening, and whether it is stable.

    The first check is that of Ablin, Cardoso and Gramfort (2017): it compares the
    fits that start from PCA and from ZCA whitening. Like theirs, it has no smooth phase,
    unless ``fit_params`` ask for one. The second follows ICASSO: pairs of runs from
    random starts, each on its own half of the recording.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | ndarray, shape (n_channels, n_samples)
        The data, high-passed as for a fit.
    method : str
        One of ``mne_icaplus.METHODS``.
    n_components : int | float | None
        As for ``ICA``.
    levels : list of float
        The gradients at which the two whiteners' fits are compared.
    n_runs : int
        The runs of the stability check, rounded up to an even number.
    resample : bool
        If False, every run has all the samples and only its start differs. That
        cannot detect components that are overfitted to these samples.
    picks : str | list | None
        The channels, as for ``ICA.fit``.
    fit_params : dict | None
        The method's parameters.
    random_state : int
        The seed of the starts and the halves.
    n_jobs : int | None
        The fits to run at once.

    Returns
    -------
    result : Reproducibility
        The comparison at each level, and each component's stability.
    """
    from joblib import Parallel, delayed

    params = dict(fit_params or {})
    # The smooth phase would run on past the first levels, so it is off, as in the paper.
    as_published = {"smooth": False} if parse_options(method, params).is_smooth else {}
    check_count("n_runs", n_runs, 2)
    for tol in levels:
        check_range("A level", tol)
    if isinstance(inst, (mne.io.BaseRaw, mne.BaseEpochs)):
        ica = ICA(n_components, method=method, fit_params=params).fit(inst, picks=picks)
        timeline, info, scale = timeline_of(inst), ica.info, ica.pre_whitener_
        data = read_timeline(inst, fitted_picks(ica, inst), timeline)[:, timeline.good]
        default = _Run(channel_matrices(ica)[0], True, ica)
    else:
        data, info, scale = as_samples(inst), None, np.ones(1)
        default = _Run(
            solve(data, method, n_components=n_components, **params).unmixing, True
        )
    n_sources, rng = len(default.unmixing), np.random.default_rng(random_state)
    tols = sorted(levels, reverse=True)
    params = {k: v for k, v in params.items() if k not in ("rng", "random_state")}

    with Parallel(n_jobs) as parallel:
        from_pca, from_zca = parallel(
            delayed(_fit_to_tolerances)(
                data / scale, method, n_sources, as_published | params, start, tols
            )
            for start in ("pca", "zca")
        )
        runs = parallel(
            delayed(_fit_from_random_start)(
                data, rows, info, method, n_sources, params, rng.integers(2**31)
            )
            for rows in _split_halves(data.shape[1], n_runs, resample, rng)
        )
    if n_unconverged := sum(not run.converged for run in runs):
        warn(
            f"{n_unconverged} of the {len(runs)} runs did not converge, which lowers the "
            "stability. Raise max_iter in fit_params.",
            ConvergenceWarning,
        )
    covariance, scaled = np.cov(data), np.cov(data / scale)
    whitening = [
        _compare(tol, pca, zca, scaled)
        for tol, pca, zca in zip([np.inf, *tols], from_pca, from_zca, strict=True)
    ]
    stability = _stability(default.unmixing, runs, covariance)
    agreement = (None, [], None) if info is None else _agreement(inst, [default, *runs])
    return Reproducibility(whitening, stability, default.unmixing, *agreement)


def _fit_to_tolerances(
    data: Array,
    method: str,
    n_sources: int,
    params: dict[str, Any],
    start: Any,
    tols: list[float],
) -> list[_Run]:
    """Fit from one whitening; return the start, and the fit at each tolerance."""
    runs: list[_Run] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the default fit has given them
        for name, limit in [("max_iter", 0), *(("tol", tol) for tol in tols)]:
            settings = {**params, name: limit, "start": start}
            solution = solve(data, method, n_components=n_sources, **settings)
            runs.append(
                _Run(solution.unmixing, solution.convergence.converged or not runs)
            )
            start = solution.unmixing if len(runs) > 1 else start
    return runs


def _split_halves(
    n_samples: int, n_runs: int, resample: bool, rng: np.random.Generator
) -> list[Array]:
    """Return a sample mask for each run: each pair splits 60 segments into two halves."""
    n_segments = 60
    segment = np.arange(n_samples) * n_segments // n_samples
    masks = []
    for _ in range(-(-n_runs // 2)):
        first = (rng.permutation(n_segments) % 2 == 0)[segment]
        masks += [first, ~first] if resample else [np.ones(n_samples, bool)] * 2
    return masks


def _fit_from_random_start(
    data: Array,
    rows: Array,
    info: mne.Info | None,
    method: str,
    n_sources: int,
    params: dict[str, Any],
    seed: int,
) -> _Run:
    """Fit the masked samples from a random start."""
    settings = {**params, "start": "random", "rng": seed}
    with warnings.catch_warnings(), mne.utils.use_log_level("error"):
        warnings.simplefilter("ignore")
        if info is None:
            solution = solve(data[:, rows], method, n_components=n_sources, **settings)
            return _Run(solution.unmixing, solution.convergence.converged)
        ica = ICA(n_sources, method=method, fit_params=settings)
        ica.fit(mne.io.RawArray(data[:, rows], info), picks=np.arange(len(data)))
    return _Run(channel_matrices(ica)[0], ica.convergence_.converged, ica)


def _correlations(first: Array, second: Array, covariance: Array) -> Array:
    """Return the correlations between the sources of two unmixing matrices."""
    deviations = [np.sqrt(np.sum(w @ covariance * w, axis=1)) for w in (first, second)]
    return first @ covariance @ second.T / np.outer(*deviations)


def _matched(reference: Array, other: Array, covariance: Array) -> Array:
    """Return the rows of ``other`` in the order that best matches ``reference``."""
    similarity = _correlations(reference, other, covariance) ** 2
    return other[linear_sum_assignment(similarity, maximize=True)[1]]


def _compare(tol: float, pca: _Run, zca: _Run, covariance: Array) -> WhiteningLevel:
    """Compare the fits from the two whitenings through ``W_zca W_pca⁻¹``."""
    rows = _matched(pca.unmixing, zca.unmixing, covariance)
    gram = pca.unmixing @ covariance @ pca.unmixing.T
    transfer = np.linalg.solve(gram, pca.unmixing @ covariance @ rows.T).T
    index = md_index(transfer, np.eye(len(rows)))
    transfer /= transfer.diagonal()[:, None]
    order = np.argsort(np.abs(transfer - np.eye(len(rows))).max(axis=1), kind="stable")
    matching = (
        abs(_correlations(pca.unmixing, rows, covariance).diagonal())
        > _MATCHING_CORRELATION
    )
    converged = pca.converged and zca.converged
    return WhiteningLevel(
        tol, transfer[np.ix_(order, order)], index, int(matching.sum()), converged
    )


def _stability(default: Array, runs: list[_Run], covariance: Array) -> Array:
    """Return each component's split-half squared correlation, ``(n_components,)``."""
    rows = [_matched(default, run.unmixing, covariance) for run in runs]
    pairs = zip(rows[::2], rows[1::2], strict=True)
    shared = [_correlations(*pair, covariance).diagonal() ** 2 for pair in pairs]
    # A spurious component can agree in some pairs; a true source agrees in all.
    return np.percentile(shared, 10, axis=0)


def _agreement(
    inst: RawOrEpochs, runs: list[_Run]
) -> tuple[bool, list[dict[str, int]], float]:
    """Clean the whole recording with each run, and compare with the first."""
    counts, differences, timeline = [], [], timeline_of(inst)
    for run in runs:
        assert run.ica is not None
        labels = classify_components(run.ica, inst)
        found = [labels.labels[index] for index in labels.artifacts]
        counts.append({name: found.count(name) for name in sorted(set(found))})
        picks = fitted_picks(run.ica, inst)
        cleaned = read_timeline(
            remove_artifacts(run.ica, inst, labels), picks, timeline
        )
        cleaned = cleaned[:, timeline.good]
        if run is runs[0]:
            first, scale = cleaned, run.ica.pre_whitener_
        differences.append(np.sum(((cleaned - first) / scale).var(axis=1)))
    agree = all(each.keys() == counts[0].keys() for each in counts)
    return agree, counts, float(max(differences) / np.sum((first / scale).var(axis=1)))
