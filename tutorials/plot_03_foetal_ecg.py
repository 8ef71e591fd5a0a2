"""
The foetal ECG
==============

Miettinen, Nordhausen and Taskinen (2018) find a foetus's heartbeat in eight leads on
its mother (De Lathauwer, De Moor and Vandewalle, 2000). These are the same data.
"""

# %%
import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import find_peaks

from mne_icaplus import Nonlinearity, datasets, solve

np.set_printoptions(precision=5, suppress=True, linewidth=100)
X, sfreq = datasets.load_foetal_ecg(), 250


def draw(rows, labels):
    """Stack the signals."""
    ax = plt.subplots(figsize=(9, 5), layout="constrained")[1]
    scaled = rows / abs(rows).max(axis=1, keepdims=True) / 1.5
    ax.plot(np.arange(2500) / sfreq, scaled.T - np.arange(8), color="k", lw=0.5)
    ax.set(xlabel="Time (s)", yticks=-np.arange(8), yticklabels=labels)


draw(X, [f"abdomen {i}" for i in range(1, 6)] + [f"thorax {i}" for i in range(1, 4)])

# %%
# Adaptive FastICA, with a nonlinearity of our own
# ------------------------------------------------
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
# Two hearts
# ----------
# A component counts as a heart if its sharpest peaks come at steady intervals.
sources, labels = solution.sources(X), []
for index, source in enumerate(sources):
    peaks = find_peaks(abs(source), 0.55 * abs(source).max(), distance=sfreq / 4)[0]
    intervals = np.diff(peaks) / sfreq
    is_steady = len(intervals) > 8 and intervals.std() < 0.15 * intervals.mean()
    rate = 60 / np.median(intervals) if is_steady else 0
    whose = "foetus" if rate > 110 else "mother"
    labels.append(f"{index}: {whose}, {rate:.0f}/min" if rate else str(index))
print(*labels, sep="\n")
draw(sources, labels)
plt.show()
