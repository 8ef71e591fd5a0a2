"""Time dense caps and MEG beside the last release and the peers. Run it alone, in a clone."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from time import perf_counter
from typing import Any

import mne
import numpy as np
from _common import main, race, table
from _information import gradient_and_loss
from _peers import picard_sources
from _processors import RELEASE, elsewhere, released_package
from sklearn.decomposition import FastICA

from mne_icaplus import ICA, clean, datasets, solve


def _real_meg() -> mne.io.BaseRaw:
    raw = datasets.load_meg("sample").pick("meg")
    return raw.drop_channels(["MEG 2443"])


def _simulated_meg() -> mne.io.BaseRaw:
    """Simulate 10 minutes. Most components are sensor noise."""
    return datasets.simulate_meg(datasets.load_meg().info, 600, 200).raw


def _timed_fit(raw: mne.io.BaseRaw) -> tuple[ICA, float, np.ndarray]:
    run = race({"": partial(ICA(method="picard_h2").fit, raw)}, patience=1)[""]
    return run.result, run.seconds, run.result.get_sources(raw).get_data()


def release() -> None:
    """Time default fits, and compare the identified components with the full fit's."""

    def rows(old: Any) -> Iterator[list[Any]]:
        for name, raw in (("faces", datasets.load_faces()), ("real MEG", _real_meg())):
            full, (ica, seconds, sources) = old(raw), _timed_fit(raw)
            identified = sources[ica.details_["identified"]]
            count = len(identified)
            likeness = abs(np.corrcoef(identified, full.sources)[:count, count:])
            times = full.seconds, seconds, full.seconds / seconds
            yield [name, *times, ica.convergence_, likeness.max(axis=1).min()]

    columns = ["", f"{RELEASE} (s)", "now (s)", "speed-up", "fit", "least correlation"]
    with released_package() as folder, elsewhere(PYTHONPATH=folder) as old:
        table("ICA.fit with the defaults", columns, rows(old))


def _fastica_sources(white: np.ndarray, max_iter: int) -> np.ndarray:
    fastica = FastICA(whiten=False, max_iter=max_iter, tol=1e-12, random_state=0)
    return fastica.fit_transform(white.T).T


def peers() -> None:
    """Give each peer white MEG data, and as long as our whole default fit takes."""

    def rows() -> Iterator[list[Any]]:
        for name, raw in (("real", _real_meg()), ("simulated", _simulated_meg())):
            ica, seconds, sources = _timed_fit(raw)
            full = gradient_and_loss(sources)[0]
            yield [name, "picard_h2", seconds, full, ica.convergence_]
            white = solve(sources, "fobi").sources(sources)  # this mixes them again
            for peer, fit in (
                ("python-picard", partial(picard_sources, white, whiten=False)),
                ("FastICA", partial(_fastica_sources, white)),
            ):
                n_iter = 3  # the first run only measures the time of an iteration
                for _ in range(2):
                    began = perf_counter()
                    found, took = fit(max_iter=n_iter), perf_counter() - began
                    n_iter = round(n_iter * seconds / took)
                gradient = gradient_and_loss(found, orthogonal=peer == "FastICA")[0]
                yield [name, peer, took, gradient, ""]

    table("MEG", ["", "method", "time (s)", "full gradient", "fit"], rows())


def cleaning() -> None:
    """Race ``clean`` against one high-pass filter."""

    def rows() -> Iterator[list[Any]]:
        for name, raw in (("faces", datasets.load_faces()), ("MEG", _simulated_meg())):
            peer = race({"": partial(raw.copy().filter, 1, None)})[""].seconds
            ours = race({"": partial(clean, raw)}, patience=1)[""].seconds
            yield [name, ours, ours / peer]

    table("clean", ["", "time (s)", "times one filter"], rows())


if __name__ == "__main__":
    main(__doc__, [release, peers, cleaning])
