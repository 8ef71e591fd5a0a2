"""Time FastICA and Infomax beside their peers. Run it alone."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from _common import main, race, recording, table
from _information import gradient_and_loss
from mne.preprocessing import infomax
from sklearn.decomposition import FastICA

from mne_icaplus import solve


def other_families() -> None:
    """Race FastICA and Infomax to the gradient at which the peer stops."""

    def rows() -> Iterator[list[Any]]:
        for name in ("eeglab", 1, 5, "long"):
            data = recording(name).get_data()
            white = solve(data, "fobi").sources(data)  # both start here
            eye = np.eye(len(white))
            fastica = FastICA(whiten=False, w_init=eye, max_iter=1000)
            peers = {
                "fastica_symmetric": lambda w=white, f=fastica: f.fit(w.T).components_,
                "extended_infomax": partial(
                    infomax, white.T, max_iter=500, random_state=0
                ),
            }
            for method, call in peers.items():
                is_orthogonal = method == "fastica_symmetric"
                (peer,) = race({"peer": call}).values()
                goal = gradient_and_loss(peer.result @ white, orthogonal=is_orthogonal)[
                    0
                ]
                # FastICA's own tolerance is relative to E[tanh'], which is about 0.6.
                tol = goal / 0.7 if is_orthogonal else goal
                (ours,) = race(
                    {"ours": partial(solve, white, method, tol=tol)}
                ).values()
                reached = gradient_and_loss(
                    ours.result.sources(white), orthogonal=is_orthogonal
                )[0]
                yield [
                    method,
                    name,
                    ours.seconds,
                    peer.seconds,
                    peer.seconds / ours.seconds,
                    reached,
                    goal,
                ]

    table(
        "Against scikit-learn's FastICA and MNE's Infomax",
        [
            "method",
            "data",
            "ours (s)",
            "peer (s)",
            "speed-up",
            "our gradient",
            "peer's",
        ],
        rows(),
    )


if __name__ == "__main__":
    main(__doc__, [other_families])
