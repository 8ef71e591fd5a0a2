"""
A study, from BIDS to report
============================

We make a small BIDS dataset from three real recordings of two people, and clean it with
one command. Then we check that the cleaning treats the conditions alike, overrule some of
its decisions, use it on new data, and hand the result to mne-bids-pipeline. This needs the
extras ``bids`` and ``peers``.
"""

# %%
import csv
import re
import textwrap
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import mne
from mne_bids import BIDSPath, write_raw_bids
from mne_icalabel import label_components

import mne_icaplus
from mne_icaplus import datasets

mne.set_log_level("error")
scratch = TemporaryDirectory()
root = Path(scratch.name)


def load(subject, run):
    """Return every other channel of one run, to keep this example quick."""
    return datasets.load_eegmmidb(subject, run).pick(range(1, 64, 2))


for subject, run in ((1, 3), (1, 4), (7, 3)):
    raw = load(subject, run).crop(0, 60).set_montage(None)
    raw.info["line_freq"] = 60
    path = BIDSPath(f"{subject:02}", task="motor", run=run, datatype="eeg", root=root)
    write_raw_bids(raw, path, format="BrainVision", allow_preload=True)

# %%
# One command
# -----------
# From a shell, this is ``mne-icaplus clean ROOT -o OUT --repair --join-runs``. With
# ``repair``, bad channels are interpolated. With ``join_runs``, the two runs of the first
# person get one ICA, so they are cleaned alike and need only one review.
out = root / "derivatives" / "mne-icaplus"
study = mne_icaplus.clean_study(root, out, repair=True, join_runs=True)
study  # noqa: B018

# %%
# ``index.html`` in the output folder lists the recordings, with the doubtful ones first,
# and links to a report on each. This is the first figure of one report.
stem = out / "sub-07" / "eeg" / "sub-07_task-motor_run-3"
ax = plt.subplots(figsize=(9, 6.8), layout="constrained")[1]
ax.imshow(plt.imread(f"{stem}_before_after.png"))
ax.set_axis_off()

# %%
# Are the conditions cleaned alike?
# ---------------------------------
# If people blink more in one condition, more is subtracted from it, and an effect might
# then come from the cleaning. ``study.tsv`` has the share of the power that was removed in
# each condition. Here T0 is rest, and T1 and T2 cue the left and the right hand.


def read_table(path):
    """Return the rows of a table, by column name."""
    return list(csv.DictReader(path.read_text("utf-8").splitlines(), delimiter="\t"))


for row in read_table(out / "study.tsv"):
    shares = (
        f"{c} {float(row[f'power_removed_in_{c}']):.0%}" for c in ("T0", "T1", "T2")
    )
    print(Path(row["recording"]).name, *shares, sep="   ")

# %%
# Overrule a decision
# -------------------
# A person would do this in the browser, with ``mne-icaplus review OUT``, or in a
# spreadsheet. Just to show how, we remove component 20 whole, keep the line noise
# (60 Hz), and mark the channel C1 as bad. Then ``mne-icaplus apply OUT`` repeats the
# removal with the same ICA.
table = Path(f"{stem}_components.tsv")
rows = read_table(table)
rows[20] |= {"status": "bad", "ic_type": "other"}
table.write_text("\n".join(map("\t".join, [rows[0], *map(dict.values, rows)])), "utf-8")

table = Path(f"{stem}_classes.tsv")
table.write_text(re.sub(r"(line_noise\t.*\t)yes", r"\1no", table.read_text()))

with Path(f"{stem}_faults.tsv").open("a") as stream:
    stream.write("C1\n")

for outcome in mne_icaplus.apply_study(out).outcomes:
    print(outcome.status, outcome.message)

# %%
# The paragraph for a paper follows what was done, these changes included.
print(textwrap.fill((out / "methods.txt").read_text("utf-8").partition("\n")[0], 88))

# %%
# Clean new data in the same way
# ------------------------------
# ``read_cleaning`` gives back the cleaning from its files. We apply it to ten seconds of
# the same person that the study never saw. The blinks are removed, and the line noise
# stays, as we asked.
cleaning = mne_icaplus.read_cleaning(stem)
later = load(7, 3).crop(90, 100)
ax = plt.subplots(figsize=(9, 2.8), layout="constrained")[1]
for name, each in (("before", later), ("after", cleaning.apply(later))):
    ax.plot(each.times, each.get_data("Fp1", units="uV")[0], lw=0.7, label=name)
ax.set(xlabel="Time (s)", ylabel="Fp1 (µV)")
ax.legend()

# %%
# A second opinion from mne-icalabel
# ----------------------------------
# The saved ICA is MNE's own, so ICLabel can label it too. It warns that it was trained on
# other methods, and on filtered data with an average reference.
ica = mne.preprocessing.read_ica(f"{stem}_ica.fif")
with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    theirs = label_components(load(7, 3).filter(1, None), ica, "iclabel")["labels"]
for row, label in zip(rows[:8], theirs, strict=False):
    print(f"{row['component']:>2}  {row['ic_type']:11} ICLabel: {label}")

# %%
# On to mne-bids-pipeline
# -----------------------
# That pipeline accepts only MNE's own ICA methods, so clean first and give it the result.
# It does not find files named ``desc-clean``, and ``mne-icaplus handover OUT NEW_ROOT``
# writes them as a dataset with the original names. Set the pipeline's ``bids_root`` to
# that folder, and leave its ``spatial_filter`` off.
for file in mne_icaplus.hand_over(out, root / "derivatives" / "cleaned"):
    print(file.relative_to(root))
scratch.cleanup()
plt.show()
