"""
A group study of band power
===========================

This goes from files to a comparison of two groups, as a resting-state study would. On the
way we exclude poor recordings, ask whether the cleaning treats the groups alike, and check
that the result does not depend on the close calls.

The data are of five children with ADHD and five without ("EEG data for ADHD / Control
children", IEEE DataPort). They were looking at pictures, and we analyse the recordings as
continuous data. Ten children are too few for a finding, so this shows only the procedure.
"""

# %%
import csv
import textwrap
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_icaplus
from mne_icaplus import datasets

mne.set_log_level("error")
scratch = TemporaryDirectory()
root = Path(scratch.name)
groups = {
    "ADHD": ["v3p", "v15p", "v20p", "v33p", "v219"],
    "control": ["v151", "v300", "v302", "v305", "v309"],
}
people = ["participant_id\tgroup"]
for group, names in groups.items():
    for name in names:
        datasets.load_child(name).crop(0, 90).save(root / f"{name}_raw.fif")
        people.append(f"{name}\t{group}")
(table := root / "people.tsv").write_text("\n".join(people))
files = sorted(root.glob("*_raw.fif"))

# %%
# Clean, and exclude by a rule
# ----------------------------
# Children move, so we mark the bursts as bad.
#
# A *close call* is a component that could be either brain activity or an artifact. We clean
# once with all of them kept, and once with all removed.
#
# Choose an exclusion rule before you look at the effect. From a shell, the second call is
# ``mne-icaplus summarize OUT --groups group --table people.tsv --exclude RULE REASON``.
for way in ("keep", "remove"):
    mne_icaplus.clean_study(
        files, root / way, repair=True, bursts="mark", close_calls=way
    )
    mne_icaplus.summarize_study(
        root / way,
        groups="group",
        table=table,
        exclude={"usable_share < 0.7": "too little clean data"},
    )


def read_table(path):
    """Return the rows of a table, by column name."""
    return list(csv.DictReader(path.read_text("utf-8").splitlines(), delimiter="\t"))


for row in read_table(root / "remove" / "study.tsv"):
    usable, excluded = float(row["usable_share"]), row["excluded"] == "True"
    print(
        f"{row['recording']:5} {row['group']:8} {usable:.0%} usable",
        "excluded" * excluded,
    )

# %%
# Is the cleaning a confound?
# ---------------------------
# If it removes more theta from one group, a difference in theta may come from the cleaning.
# ``index.html`` plots every measure by group, and ``comparison.tsv`` has the numbers.
for row in read_table(root / "remove" / "comparison.tsv"):
    if row["measure"] in ("removed_delta", "removed_theta", "usable_share"):
        print(f"{row['measure']:14} {row['group']:8} {row['median']:7} p = {row['p']}")

# %%
# Band powers, both ways
# ----------------------
# MNE leaves the bad annotations out of a spectrum. So that both ways are compared on the
# same children, a child who is excluded in either is left out of both.
bands = {"delta": (1, 4), "theta": (4, 8), "alpha": (8, 13), "beta": (13, 30)}
excluded = {
    row["recording"]
    for way in ("keep", "remove")
    for row in read_table(root / way / "study.tsv")
    if row["excluded"] == "True"
}


def relative_powers(path):
    """Return each band's share of the power from 1 to 30 Hz, over all channels."""
    raw = mne_icaplus.read_cleaning(path).inst
    spectrum = mne.make_fixed_length_epochs(raw, 2).compute_psd("welch", n_fft=256)
    power, hertz = spectrum.get_data().mean(axis=(0, 1)), spectrum.freqs
    sums = [
        power[(hertz >= low) & (hertz < high)].sum() for low, high in bands.values()
    ]
    return np.divide(sums, sum(sums))


figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), sharey=True, layout="constrained")
for ax, way in zip(axes, ("keep", "remove"), strict=True):
    for shift, (group, names) in zip((-0.12, 0.12), groups.items(), strict=True):
        powers = [relative_powers(root / way / n) for n in names if n not in excluded]
        places = np.tile(np.arange(len(bands)) + shift, len(powers))
        ax.scatter(places, np.ravel(powers), alpha=0.7, label=group)
    ax.set(title=f'close_calls="{way}"', xticks=range(len(bands)), xticklabels=bands)
axes[0].set_ylabel("Share of the power")
axes[0].legend()
plt.show()

# %%
# This is a sensitivity analysis. Run your statistical test on both versions, and report both
# if the conclusions differ. ``close_call_db`` in ``study.tsv``
# tells from a single cleaning how far apart the two can be for each recording.
#
# For coherence and other measures of connectivity, keep the default mode, ``targeted``,
# which subtracts an artifact only while it is there. The modes ``linear`` and ``whole`` apply
# one fixed spatial filter to the whole recording, which biases the coherence between
# channels. The page :doc:`/benchmarks` gives the size of that error.
#
# The methods text states the cleaning and the exclusions.
for paragraph in (root / "remove" / "methods.txt").read_text("utf-8").split("\n\n")[:2]:
    print(textwrap.fill(paragraph, 88), end="\n\n")
scratch.cleanup()
