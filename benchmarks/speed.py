"""Time fits of up to 64 channels beside the last release and the peers. Run it alone."""

from __future__ import annotations

import timeit
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import mne
import numpy as np
from _common import geometric_mean, main, race, recording, table
from _information import gradient_and_loss
from _peers import picard_sources
from _processors import RELEASE, elsewhere, released_package
from proving_ground import people

from mne_icaplus import solve
from mne_icaplus._base import aligned_copy, threaded
from mne_icaplus.solvers._likelihood.objective import tanh_moments
from mne_icaplus.solvers._problem import Level

ROOT = Path(__file__).parents[1]
PLOT = ROOT / "docs" / "images" / "gradient_against_time.png"
DEVELOPMENT, HELD_OUT = (people("eegmmidb", each) for each in (False, True))


def _small() -> mne.io.BaseRaw:
    return recording(1).copy().pick(range(0, 64, 8)).crop(0, 25, include_tmax=False)


def release() -> None:
    """Time whole default fits, in turn with the last release's."""

    def rows(old: Any, new: Any) -> Iterator[list[Any]]:
        groups = {"development": DEVELOPMENT, "held out": HELD_OUT}
        for group, names in {**groups, "": ["eeglab", "long"]}.items():
            done = []
            for name in names:
                before, now = old(recording(name)), new(recording(name))
                (_, first), (gradient, loss) = (
                    gradient_and_loss(each.sources) for each in (before, now)
                )
                done.append(
                    [
                        before.seconds,
                        now.seconds,
                        before.seconds / now.seconds,
                        before.n_iter,
                        now.n_iter,
                        loss - first,
                    ]
                )
                yield [name, *done[-1], gradient]
            if group:
                *ratios, losses = np.transpose(done)
                yield [
                    f"{group}: mean",
                    *map(geometric_mean, ratios),
                    losses.mean(),
                    "",
                ]

    columns = [
        "data",
        "release (s)",
        "now (s)",
        "speed-up",
        "its iterations",
        "ours",
        "loss, less its",
        "our gradient",
    ]
    with (
        released_package() as folder,
        elsewhere(PYTHONPATH=folder) as old,
        elsewhere(PYTHONPATH=str(ROOT)) as new,
    ):
        old(_small()), new(_small())
        table(
            f"ICA.fit against {RELEASE}; means are geometric but for the loss",
            columns,
            rows(old, new),
        )


def peers() -> None:
    """Race solve against python-picard, to a gradient of 1e-7."""

    def row(name: str | int) -> list[Any]:
        data = recording(name).get_data()
        calls = {
            "ours": partial(solve, data, tol=1e-7),
            "peer": partial(picard_sources, data),
        }
        ours, peer = race(calls, patience=1).values()
        our_gradient, our_loss = gradient_and_loss(ours.result.sources(data))
        gradient, loss = gradient_and_loss(peer.result)
        return [
            name, ours.seconds, peer.seconds, peer.seconds / ours.seconds,
            our_gradient, gradient, our_loss - loss,
            ours.peak_bytes / data.nbytes, peer.peak_bytes / data.nbytes,
        ]  # fmt: skip

    def rows() -> Iterator[list[Any]]:
        done = []
        for subject in HELD_OUT:
            done.append(row(subject))
            yield done[-1]
        means = [geometric_mean(each[at] for each in done) for at in (1, 2, 3)]
        yield ["geometric mean", *means, *[""] * 5]
        yield from map(row, ["eeglab", "long"])

    columns = [
        "data", "ours (s)", "peer (s)", "speed-up", "our gradient", "peer's",
        "loss, ours less peer's", "our memory", "peer's",
    ]  # fmt: skip
    table("solve against python-picard", columns, rows())


def options() -> None:
    """Time the paper's search and learnt densities, on the held-out people."""
    settings: dict[str, dict[str, Any]] = {
        "picard_h2": {},
        "smooth=False": {"smooth": False},
        "picard_adaptive": {"method": "picard_adaptive"},
    }
    solve(_small().get_data(), "picard_adaptive")  # loads the kernels

    def rows() -> Iterator[list[Any]]:
        for stride in (1, 2):
            done: dict[str, list[tuple[float, int]]] = {name: [] for name in settings}
            for subject in HELD_OUT:
                data = recording(subject).get_data()[::stride]
                for name, each in settings.items():
                    fit = solve(data, **each).convergence
                    done[name].append((fit.history["time"][-1], fit.n_iter))
            for name, runs in done.items():
                seconds, n_iter = map(geometric_mean, np.transpose(runs))
                ratios = np.divide(runs, done["picard_h2"])[:, 0]
                spread = geometric_mean(ratios), ratios.max()
                yield [len(data), name, seconds, *spread, 1e3 * seconds / n_iter]

    columns = [
        "channels",
        "",
        "time (s)",
        "over picard_h2's",
        "at most",
        "iteration (ms)",
    ]
    table("solve on run 3: geometric means", columns, rows())


def one_pass() -> None:
    """Time a loss-and-gradient pass against its two products at the float32 peak."""
    rng = np.random.default_rng(0)
    square = rng.standard_normal((2000, 2000), np.float32)

    def best(call: Any) -> float:
        return min(timeit.repeat(call, number=1, repeat=7))

    def rows() -> Iterator[list[Any]]:
        for size in (64, 128, 306):
            peak = 2 * len(square) ** 3 / best(lambda: square @ square)
            samples = aligned_copy(rng.laplace(size=(2**15, size)), np.float32)
            with threaded():
                seconds = best(
                    partial(
                        tanh_moments,
                        Level(samples, np.eye(size), 0),
                        np.eye(size),
                        0,
                    )
                )
            yield [
                size,
                peak / 1e9,
                1e3 * seconds,
                4 * size * samples.size / peak / seconds,
            ]

    table(
        "One pass, 32,768 samples",
        ["components", "peak (GFlop/s)", "pass (ms)", "share of the peak"],
        rows(),
    )


def plot() -> None:
    """Draw the gradient against time on the EEGLAB recording."""
    from time import perf_counter

    from matplotlib.figure import Figure

    data, (ax,) = (
        recording("eeglab").get_data(),
        Figure((6, 3.6), layout="constrained").subplots(squeeze=False)[0],
    )
    history = solve(data).convergence.history
    ax.semilogy(history["time"], history["gradient_norm"], label="picard_h2")
    points = []
    for n_iter in (1, 10, 25, 50, 100, 1000):
        began = perf_counter()
        sources = picard_sources(data, max_iter=n_iter)
        points.append((perf_counter() - began, gradient_and_loss(sources)[0]))
    ax.semilogy(*np.transpose(points), "o-", label="python-picard, stopped early")
    ax.set(xlabel="Time (s)", ylabel="Gradient", title="EEGLAB's sample, 32 x 30,504")
    ax.legend()
    ax.figure.savefig(PLOT, dpi=100)


if __name__ == "__main__":
    sections = [release, peers, options, one_pass, plot]
    main(__doc__, sections, default=[release, options, one_pass])
