"""Whiten the data, and turn them to the coordinates in which a fit starts."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import Array
from ._canonical import continuous_fobi_rotation, fobi_rotation, reference_directions
from ._cumulants import jade_rotation
from ._linalg import inverse_sqrt, nearest_orthogonal, random_rotation
from ._problem import Monitor, Options, Problem
from ._whitening import PrincipalAxes, project, second_moments


def prepare(
    data: Array,
    pca: PrincipalAxes,
    size: int,
    options: Options,
    monitor: Monitor,
    *,
    overwrite: bool,
) -> tuple[Problem, Array]:
    """Return the problem, and the whitener that leads from the channels to it."""
    rng, start = options.generator(), options.start
    store = data[:size] if overwrite else np.empty((size, data.shape[1]))
    samples = store.T
    rough = pca.whitener(size)
    project(data, pca.mean, rough, samples)
    # A covariance squares the condition number; a second one wins the digits back.
    sphering = inverse_sqrt(second_moments(samples))

    is_named = isinstance(start, str)
    directions = reference_directions(samples, sphering) if options.is_smooth else None
    axes = _axes(start if is_named else "pca", samples, sphering, pca, rng, directions)
    turn = None
    if directions is not None:
        # No start gives coordinates that the order and the units disturb as little.
        steady = nearest_orthogonal(directions) @ sphering
        axes, turn = steady, np.linalg.solve(steady.T, axes.T).T
    whitener = axes @ rough
    given = None if is_named else _in_white_coordinates(start, whitener, pca)
    if not options.wants_white_samples:
        centred = (data - pca.mean[:, None]).T
        return Problem(centred, whitener, rng, monitor, given, False), whitener
    project(store, np.zeros(size), axes, samples)
    return Problem(samples, np.eye(size), rng, monitor, given, turn=turn), whitener


def _axes(
    start: str,
    samples: Array,
    sphering: Array,
    pca: PrincipalAxes,
    rng: np.random.Generator,
    directions: Array | None,
) -> Array:
    size = len(sphering)
    if start == "pca":
        return sphering
    if start == "zca":
        # With fewer components than channels, stay closest to the channels that
        # the components represent best.
        loadings = pca.axes[:size].T
        kept = np.sort(np.argsort(-np.sum(loadings**2, axis=1), kind="stable")[:size])
        return nearest_orthogonal(loadings[kept]) @ sphering
    if directions is None:
        axes = fobi_rotation(samples, sphering) @ sphering
    else:
        axes = continuous_fobi_rotation(samples, sphering, directions) @ sphering
    if start == "random":
        return random_rotation(size, rng) @ axes
    if start == "1-jade":
        return jade_rotation(samples, axes, 1, 1e-9, 3000, Monitor()).matrix @ axes
    return axes


def _in_white_coordinates(start: Any, whitener: Array, pca: PrincipalAxes) -> Array:
    matrix = np.asarray(start)
    is_real = matrix.dtype.kind in "iuf"
    if not is_real or matrix.shape != whitener.shape or not np.isfinite(matrix).all():
        raise ValueError(
            "A start given as a matrix must be a real and finite unmixing matrix of "
            f"shape (n_components, n_channels) = {whitener.shape}, but has the shape "
            f"{matrix.shape} and the type {matrix.dtype}."
        )
    given = matrix @ pca.patterns(whitener)
    lengths = np.linalg.norm(given, axis=1, keepdims=True)
    if not lengths.all() or np.linalg.cond(given / lengths) > 1e8:
        raise ValueError(
            "The start matrix is singular on these data: its rows must give "
            'independent signals. Use another, or start="fobi".'
        )
    # An earlier solution keeps its scale; any other scale is an accident of units.
    return np.where((lengths > 0.2) & (lengths < 50), given, given / lengths)
