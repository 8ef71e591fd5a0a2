"""Hand a cleaned study to the real mne-bids-pipeline, and check the epochs that it makes.

Run it with a Python that has mne_icaplus[bids] and mne-bids-pipeline.
"""

import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

CONFIG = """
bids_root = {root!r}
ch_types = ["eeg"]
task = "cue"
conditions = ["left", "right"]
eeg_reference = "average"
h_freq = None
epochs_tmin, epochs_tmax, baseline = 0.0, 1.0, None
"""


def run(program, *arguments):
    path = shutil.which(program, path=Path(sys.executable).parent)
    subprocess.run([path, *arguments], check=True)


def check(folder):
    import mne
    import numpy as np
    from mne_bids import BIDSPath, write_raw_bids

    from mne_icaplus.datasets import simulate_eeg

    mne.set_log_level("error")
    root, out, cleaned = (folder / name for name in ("raw", "out", "cleaned"))
    raw = simulate_eeg().raw
    raw.info["bads"], raw.info["line_freq"] = ["Cz"], 60
    raw.set_annotations(mne.Annotations(np.arange(2, 50, 2), 0, ["left", "right"] * 12))
    path = BIDSPath("01", "a", "cue", run="01", datatype="eeg", root=root)
    codes = {"left": 41, "right": 8}
    write_raw_bids(raw, path, event_id=codes, format="BrainVision", allow_preload=True)

    run("mne-icaplus", "clean", root, "-o", out)
    run("mne-icaplus", "handover", out, cleaned)
    (config := folder / "config.py").write_text(CONFIG.format(root=str(cleaned)))
    run("mne_bids_pipeline", "--config", config, "--steps", "preprocessing")

    theirs = mne.read_epochs(*cleaned.glob("derivatives/**/*_proc-clean_epo.fif"))
    assert theirs.info["bads"] == ["Cz"]
    assert len(theirs["left"]) == len(theirs["right"]) == 12
    errors = []
    for each in (mne.io.read_raw(*out.rglob("*_clean_raw.fif"), preload=True), raw):
        each.set_eeg_reference("average")
        ours = mne.Epochs(each, theirs.events, tmin=0, tmax=1, baseline=None)
        errors.append(np.abs(ours.get_data("Fp1") - theirs.get_data("Fp1")).max())
    print(
        f"Its epochs are {errors[0]:.1e} V from the cleaned, {errors[1]:.1e} V from the raw."
    )
    assert errors[0] < 1e-9 < 1e-5 < errors[1]


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        check(Path(scratch))
