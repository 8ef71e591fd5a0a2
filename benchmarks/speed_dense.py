"""Time dense caps and MEG beside commit 867957b and the peers. Run it alone, in a clone.

With no argument, only ``eeg`` runs. ``meg_clean`` and ``peers`` take about a quarter of
an hour each, and ``meg_fit`` half an hour.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import mne
from _common import main, race, table
from _information import gradient_and_loss
from _processors import RELEASE, elsewhere, released_package
from mne.preprocessing import ICA

from mne_icaplus import datasets

_FACES, _MEG = "faces, 128 x 19 min", "simulated MEG, 306 x 10 min"


def _meg() -> mne.io.BaseRaw:
    """Simulate at the rate on which ``clean`` works. Most components are sensor noise."""
    return datasets.simulate_meg(datasets.load_meg().info, 600, 200).raw


def _against_release(title: str, raw: mne.io.BaseRaw, *tasks: str) -> None:
    def rows(old: Any, new: Any) -> Iterator[list[Any]]:
        one_filter = race({"": partial(raw.copy().filter, 1, None)}, 1)[""].seconds
        for task in tasks:
            before, now = old(raw, task=task), new(raw, task=task)
            times = before.seconds, now.seconds, before.seconds / now.seconds
            yield [task, *times, now.seconds / one_filter, before.n_iter, now.n_iter]

    columns = [
        "", f"{RELEASE} (s)", "now (s)", "speed-up", "times one filter",
        "its iterations", "ours",
    ]  # fmt: skip
    with (
        released_package() as folder,
        elsewhere(PYTHONPATH=folder) as old,
        elsewhere() as new,
    ):
        table(title, columns, rows(old, new))


def eeg() -> None:
    """Fit and clean a real recording of 128 channels."""
    _against_release(_FACES, datasets.load_faces(), "fit", "clean")


def meg_clean() -> None:
    """Clean simulated MEG."""
    _against_release(_MEG, _meg(), "clean")


def meg_fit() -> None:
    """Fit simulated MEG to the default tolerance."""
    _against_release(_MEG, _meg(), "fit")


def peers() -> None:
    """Fit the real recording with python-picard and scikit-learn, through MNE."""
    import _peers  # noqa: F401  # keeps numexpr from slowing python-picard

    raw = datasets.load_faces()
    same_loss = {"ortho": False, "extended": True}
    cases: dict[str, dict[str, Any]] = {
        "picard_h2": {"method": "picard_h2"},
        "picard_o": {"method": "picard_o"},
        "scikit-learn's FastICA": {"method": "fastica"},
        "python-picard, our loss": {"method": "picard", "fit_params": same_loss},
    }

    def rows() -> Iterator[list[Any]]:
        for name, settings in cases.items():
            fit = partial(ICA(random_state=0, **settings).fit, raw)
            run = race({name: fit}, patience=1)[name]
            sources = run.result.get_sources(raw).get_data(reject_by_annotation="omit")
            orthogonal = settings["method"] in ("picard_o", "fastica")
            gradient, _ = gradient_and_loss(sources, orthogonal)
            yield [name, run.seconds, run.result.n_iter_, gradient]

    table(f"ICA.fit on {_FACES}", ["", "time (s)", "iterations", "gradient"], rows())


if __name__ == "__main__":
    main(__doc__, [eeg, meg_clean, meg_fit, peers], default=[eeg])
