"""Draw how much of a source is kept at each place in the head, for docs/images/kept.png.

Each mode is learnt on eight people of the eegmmidb set, and then applied to small slow
deflections on top of the same recording. The sources lie in a realistic head.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import mne
import numpy as np
from _common import SUBJECTS, table
from matplotlib.figure import Figure
from proving_ground._responses import depth, lead_field, time_course

import mne_icaplus
from mne_icaplus import datasets

MODES = {
    "targeted": "The default",
    "linear": 'mode="linear"',
    "whole": 'mode="whole": dropping components',
}
STEP = 0.005
SHALLOWEST = 0.005  # under the skull, in metres: nearer, the head model is not exact
LOWEST = 0.01  # the height in the head frame under which there is no cerebrum to show
PROBE_VOLTS, PROBES_AT_ONCE = 1e-6, 4


def effect(result: mne_icaplus.Cleaning, raw: mne.io.BaseRaw) -> np.ndarray:
    """Return the matrix that a cleaning is, on average, to small deflections of 0.6 s."""
    if result.matrix is not None:
        return result.matrix
    rng, count = np.random.default_rng(0), len(raw.ch_names)
    data, without, columns = raw.get_data(), result.apply(raw).get_data(), []
    for fields in np.split(np.eye(count) - 1 / count, count // PROBES_AT_ONCE):
        courses = PROBE_VOLTS * np.array(
            [time_course(raw, "0.6 s", rng) for _ in fields]
        )
        courses -= courses.mean(axis=1, keepdims=True)
        probed = mne.io.RawArray(data + fields.T @ courses, raw.info)
        difference = result.apply(probed).get_data() - without
        columns.append(np.linalg.lstsq(courses.T, difference.T, rcond=None)[0])
    return np.vstack(columns).T


def least_kept(matrix: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Return, for each place, the least of a'Ma / a'a over the directions of a dipole."""
    bases = np.linalg.qr(fields.transpose(1, 0, 2))[0]
    return np.linalg.eigvalsh(
        bases.transpose(0, 2, 1) @ (matrix + matrix.T) @ bases / 2
    )[:, 0]


def slices() -> dict[str, np.ndarray]:
    """Return two planes of (n_rows, n_columns, 3) places, with the nose to the right."""
    y = np.arange(-0.085, 0.11, STEP)
    side = np.meshgrid(y, np.arange(LOWEST, 0.14, STEP))
    above = np.meshgrid(y, np.arange(0.075, -0.076, -STEP))
    return {
        "From the side, 10 mm left of the midline": np.dstack(
            [np.full_like(side[0], -0.01), *side]
        ),
        "From above, 55 mm over the ears": np.dstack(
            [above[1], above[0], np.full_like(above[0], 0.055)]
        ),
    }


def main() -> None:
    """Clean, project, and draw."""
    parser = argparse.ArgumentParser(description=__doc__)
    default = Path(__file__).parents[1] / "docs" / "images" / "kept.png"
    parser.add_argument("picture", nargs="?", type=Path, default=default)
    parser.add_argument("--quick", action="store_true", help="two people")
    options = parser.parse_args()
    mne.set_log_level("error")
    matrices: dict[str, list[np.ndarray]] = {mode: [] for mode in MODES}
    for person in SUBJECTS[:2] if options.quick else SUBJECTS:
        raw = datasets.load_eegmmidb(person).filter(0.1, None).set_eeg_reference()
        for mode, held in matrices.items():
            held.append(effect(mne_icaplus.clean(raw, mode=mode), raw))

    figure = Figure((11, 6), layout="constrained")
    planes = slices()
    heights = [len(plane) for plane in planes.values()]
    grid, rows = figure.subplots(2, len(MODES), height_ratios=heights), []
    for axes, (view, plane) in zip(grid, planes.items(), strict=True):
        inside = (depth(plane.reshape(-1, 3)) > SHALLOWEST).reshape(plane.shape[:2])
        fields = lead_field(raw.info, plane[inside])
        for ax, (mode, title) in zip(axes, MODES.items(), strict=True):
            kept = np.full(inside.shape, np.nan)
            kept[inside] = np.median(
                [least_kept(m, fields) for m in matrices[mode]], axis=0
            )
            image = ax.imshow(kept, "viridis", vmin=0, vmax=1, origin="lower")
            lines = ax.contour(kept, [0.5, 0.85], colors=["w", "k"], linewidths=0.8)
            ax.clabel(lines, fontsize=8)
            ax.set(xticks=[], yticks=[], frame_on=False, xlabel="back   ↔   front")
            ax.set_title(title if ax in grid[0] else "", fontsize=11)
            rows.append([view, mode, np.nanmedian(kept), np.mean(kept[inside] >= 0.85)])
        axes[0].set_ylabel(view.replace(", ", ",\n"))
    figure.colorbar(
        image, ax=grid, shrink=0.7, label="Share kept, in the worst direction"
    )
    figure.savefig(options.picture, dpi=100)
    table("Sources kept", ["slice", "mode", "median", "share of places at 0.85"], rows)


if __name__ == "__main__":
    main()
