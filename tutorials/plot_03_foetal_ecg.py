"""
The foetal ECG
==============

Leads on a pregnant woman record two hearts. Part 1 separates them in the recording
that Miettinen, Nordhausen and Taskinen (2018) used, and reproduces their numbers. Part 2
takes harder recordings, in which the result can be scored against marked beats. This is
a demonstration of ICA, not a tool for clinical use.

Part 1: the paper's recording
-----------------------------
It has 10 s of eight leads (De Lathauwer, De Moor and Vandewalle, 2000).
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy import signal, stats

from mne_icaplus import Nonlinearity, datasets, solve

np.set_printoptions(precision=5, suppress=True, linewidth=100)
X, sfreq = datasets.load_foetal_ecg(), 250


def draw(rows, sfreq, labels):
    """Stack the signals, each scaled to its own peak."""
    ax = plt.subplots(figsize=(9, 5), layout="constrained")[1]
    scaled = rows / abs(rows).max(axis=1, keepdims=True) / 1.8
    offsets = -np.arange(len(rows))
    ax.plot(np.arange(rows.shape[1]) / sfreq, scaled.T + offsets, color="k", lw=0.5)
    ax.set(xlabel="Time (s)", yticks=offsets, yticklabels=labels)
    return ax


leads = [f"abdomen {i}" for i in range(1, 6)] + [f"thorax {i}" for i in range(1, 4)]
ax = draw(X, sfreq, leads)

# %%
# Adaptive FastICA, with a nonlinearity of our own
# ^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^
skew = Nonlinearity(g=lambda y: y**2, dg=lambda y: 2 * y, name="skew")
candidates = ["pow3", "tanh", "gaus", skew]
solution = solve(X, "fastica_adaptive", nonlinearities=candidates, start="1-jade")
print("Used here:", *solution.details["nonlinearities"])
print("The paper: gaus gaus gaus tanh tanh tanh tanh")

# %%
# The unmixing matrix beside the paper's. The sign of a row is arbitrary.
paper = np.array([
    [-0.04135, 0.059521, 0.004006, 0.001754, -0.010123, 0.0076023, 0.0001551, -0.009234],
    [0.01731, -0.023294, 0.002298, 0.002663, 0.008367, 0.0022727, -0.0075911, 0.009301],
    [0.09352, 0.071699, -0.106091, -0.004342, 0.175369, -0.0030657, -0.0063677, 0.013034],
    [-0.05358, 0.106633, 0.076979, 0.044062, -0.024241, -0.0261067, -0.052203, 0.022396],
    [0.15805, 0.039095, 0.233377, -0.041272, -0.169486, 0.0104065, -0.0116267, 0.028662],
    [-0.06605, 0.114817, 0.201392, -0.021387, 0.23421, -0.0106505, 0.0254791, -0.010261],
    [0.07817, -0.001272, 0.146718, 0.220175, -0.180189, -0.0008764, 0.0035999, -0.009922],
    [-0.25492, 0.313232, 0.049493, 0.089799, 0.028816, 0.0232881, -0.0535985, 0.034743],
])  # fmt: skip
ours = solution.unmixing * np.sign(np.sum(solution.unmixing * paper, axis=1))[:, None]
for row, theirs in zip(ours, paper, strict=True):
    print(f"here  {row}\npaper {theirs}")
print(f"Largest difference: {abs(ours - paper).max():.0e}")

# %%
# The criterion α, a row for each nonlinearity and a column for each component.
paper_alphas = [
    [0.7445, 0.6119, 1.4060, 1.994, 5.014, 9.628, 23.28, 50087.8],
    [0.2433, 0.2569, 0.7769, 1.374, 3.189, 8.400, 21.53, 343.3],
    [0.2058, 0.2336, 0.7336, 1.458, 3.351, 10.829, 22.87, 215.1],
    [0.5457, 0.4126, 11.8980, 7.091, 12.867, 9.118, 25.00, 108.7],
]
details = solution.details
for name, *rows in zip(
    details["candidates"], details["alphas"], paper_alphas, strict=True
):
    for who, row in zip(("here ", "paper"), rows, strict=True):
        print(name, who, *(f"{value:9.4g}" for value in row))

# %%
# Which component is the foetus?
# ^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^
# A fast rate is not enough: peaks in noise have one, and so do the mother's R and T waves
# together. We call a component foetal only if its beats
#
# - are regular: four in five intervals are within 10% of the one before;
# - come at 110 to 200 a minute, while the mother's are regular and slower than 110;
# - are not phase-locked to the mother's, at her rate or at up to four times that.


def band_pass(data, sfreq, low, high):
    """Filter forwards and backwards, so that no peak moves."""
    sos = signal.butter(2, (low, high), "bandpass", fs=sfreq, output="sos")
    return signal.sosfiltfilt(sos, data)


def find_beats(trace, sfreq):
    """Return the times of the peaks that reach half the height of the median QRS."""
    trace = trace * np.sign(stats.skew(trace))
    windows = np.array_split(trace, len(trace) // (2 * sfreq))  # each holds a beat
    height = np.median([window.max() for window in windows]) / 2
    return signal.find_peaks(trace, height, distance=0.2 * sfreq)[0] / sfreq


def regular_rate(beats):
    """Return the median rate per minute, or NaN if the rhythm is not regular."""
    intervals = np.diff(beats)
    is_steady = abs(np.diff(intervals)) < 0.1 * intervals[:-1]
    is_regular = len(beats) >= 10 and is_steady.mean() >= 0.8
    return 60 / np.median(intervals) if is_regular else np.nan


def find_mother(leads, sfreq):
    """Return the beats of the strongest source from 5 to 15 Hz, an adult's QRS band."""
    qrs = band_pass(leads, sfreq, 5, 15)
    return find_beats(np.linalg.eigh(np.cov(qrs))[1][:, -1] @ qrs, sfreq)


def find_foetus(sources, sfreq, mother):
    """Return the index and beats of the clearest foetal component, or None and none."""
    if regular_rate(mother) < 110:
        qrs = band_pass(sources, sfreq, 10, 45)
        for index in np.argsort(-stats.kurtosis(qrs, axis=1)):
            beats = find_beats(qrs[index], sfreq)
            if 110 <= regular_rate(beats) <= 200:
                phase = 2 * np.pi * np.interp(beats, mother, np.arange(len(mother)))
                locking = max(abs(np.exp(1j * k * phase).mean()) for k in range(1, 5))
                if locking < 0.5:  # 1 if locked, near 0 if independent
                    return index, beats
    return None, np.array([])


def describe(index, beats):
    """Say what was found."""
    if index is None:
        return "no component is convincing"
    return f"component {index} is the foetus, at {regular_rate(beats):.0f}/min"


sources, mother = solution.sources(X), find_mother(X, sfreq)
index, beats = find_foetus(sources, sfreq, mother)
print(f"The mother is at {regular_rate(mother):.0f}/min; {describe(index, beats)}")
ax = draw(sources, sfreq, [f"{i} (foetus)" if i == index else i for i in range(8)])

# %%
# Part 2: four leads, in labour
# -----------------------------
# These two recordings last 5 minutes each (Jezewski et al., 2012). An electrode on the
# foetus's scalp gave the true beats, which we use only for scoring.
#
# The mother's ECG spans about three dimensions, so four leads leave little room for the
# foetus and the noise. It helps to subtract her mean beat from each lead before the ICA.


def subtract_mean_beat(leads, sfreq, beats):
    """Subtract each lead's average around the beats, from the P to the T wave."""
    cycle = round(np.median(np.diff(beats)) * sfreq)
    windows = (
        np.round(beats * sfreq).astype(int)[:, None] + np.arange(cycle) - cycle // 3
    )
    padded = np.pad(leads, ((0, 0), (cycle, cycle)))
    mean_beat = padded[:, windows + cycle].mean(axis=1) * signal.windows.tukey(cycle)
    for window in windows + cycle:
        padded[:, window] -= mean_beat
    return padded[:, cycle:-cycle]


def separate(leads, sfreq, subtract=True):
    """Return the ICA sources, and the index and beats of the foetal one."""
    mother, data = find_mother(leads, sfreq), band_pass(leads, sfreq, 3, 45)
    if subtract and regular_rate(mother) < 110:
        data = subtract_mean_beat(data, sfreq, mother)
    sources = solve(data).sources(data)
    return sources, *find_foetus(sources, sfreq, mother)


def f1_score(found, marked):
    """Return the F1 score, where a hit is a found beat within 50 ms of a marked one."""
    n_hits = (abs(found[:, None] - marked) <= 0.05).any(axis=0).sum()
    return 2 * n_hits / (len(found) + len(marked))


for record in ("r01", "r04"):
    raw = datasets.load_abdominal(record)
    leads, sfreq, marked = raw.get_data("ecg"), raw.info["sfreq"], raw.annotations.onset
    print(f"{record}: the marked beats come at {regular_rate(marked):.0f}/min")
    for subtract, name in ((False, "ICA alone"), (True, "Subtraction, then ICA")):
        sources, index, beats = separate(leads, sfreq, subtract)
        score = "" if index is None else f"; F1 = {f1_score(beats, marked):.3f}"
        print(f"  {name}: {describe(index, beats)}{score}")

# %%
# The check is cautious: it also reports nothing if the foetus is slower than 110, or the
# mother faster. Below are 5 s of r04: the leads, the components after the subtraction,
# and the marked beats in red.
rows = np.vstack([band_pass(leads, sfreq, 3, 45), sources])[:, : round(5 * sfreq)]
names = ["foetus" if i == index else f"component {i}" for i in range(4)]
ax = draw(rows, sfreq, [f"abdomen {i}" for i in range(1, 5)] + names)
ax.vlines(marked[marked < 5], -7.6, 0.6, color="tab:red", lw=0.5)
plt.show()
