"""
Choosing a nonlinearity, and an order
=====================================

The simulations of Hyvärinen (1999), with 100 repetitions in place of the paper's 1,000
unless ``MNE_ICAPLUS_FULL`` is set; then that of Miettinen, Nordhausen and Taskinen
(2018), always with its 1,000.
"""

# %%
import os
import warnings

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

from mne_icaplus import ConvergenceWarning, metrics, solve

# Some fits are cut short on purpose.
warnings.simplefilter("ignore", ConvergenceWarning)
n_runs = 1000 if os.environ.get("MNE_ICAPLUS_FULL") else 100
rng, names = np.random.default_rng(0), ["tanh", "gaus", "pow3"]


def error(X, name, **params):
    """Return the MD index of FastICA on sources that are not mixed at all."""
    params = {"start": "random", "rng": rng, "tol": 1e-3, "max_iter": 50, **params}
    unmixing = solve(X, "fastica_symmetric", nonlinearity=name, **params).unmixing
    return metrics.md_index(unmixing, np.eye(len(X)))


def four_sources():
    """Return two sub-Gaussian and two super-Gaussian sources, of unit variance."""
    return np.vstack(
        [rng.uniform(-1, 1, (2, 1000)) * 3**0.5, rng.laplace(0, 0.5**0.5, (2, 1000))]
    )


def with_outliers():
    """Add ±10 at four places of the white mixtures, and undo the mixing."""
    outliers = np.zeros((4, 1000))
    outliers.flat[rng.choice(4000, 4, replace=False)] = rng.choice([-10, 10], 4)
    return four_sources() + stats.ortho_group.rvs(4, random_state=rng) @ outliers


def three_sources(noise):
    """Return a uniform, a Laplace and a cubed Gaussian source, with noise."""
    rows = [rng.uniform(size=1000), rng.laplace(size=1000), rng.normal(size=1000) ** 3]
    return stats.zscore(rows, axis=1) + np.sqrt(noise) * rng.normal(size=(3, 1000))


# %%
# Outliers and efficiency
# -----------------------
# The paper finds kurtosis (``pow3``) the least robust and ``gaus`` the most, and
# kurtosis the least efficient for super-Gaussian sources, with noise or without. It
# whitens with the clean covariance; ``solve`` whitens the data that it is given, so
# here the outliers hurt every nonlinearity somewhat.
cases = {
    "Four outliers": with_outliers,
    "No noise": lambda: three_sources(0),
    "10% noise": lambda: three_sources(0.1),
}
_, axes = plt.subplots(1, 3, figsize=(10, 3), layout="constrained")
for ax, (title, draw) in zip(axes, cases.items(), strict=True):
    errors = np.array(
        [[error(X, name) for name in names] for X in (draw() for _ in range(n_runs))]
    )
    ax.boxplot(errors, showfliers=False)
    ax.set(title=title, xticklabels=names, ylabel="MD index", ylim=0)
    print(
        title,
        dict(zip(names, np.median(errors, axis=0).round(3).tolist(), strict=True)),
    )

# %%
# Three iterations
# ----------------
# The paper reports that three iterations, on average, reach the accuracy that 1,000
# samples allow. The same holds here, from a random start.
draws = [four_sources() for _ in range(n_runs // 4)]
ax = plt.subplots(figsize=(5, 3), layout="constrained")[1]
for name in names:
    curve = [
        np.median([error(X, name, max_iter=n, accelerate=False) for X in draws])
        for n in range(7)
    ]
    ax.plot(curve, "o-", label=name)
    print(name, np.round(curve, 3))
ax.set(xlabel="Iterations", ylabel="Median MD index")
ax.legend()

# %%
# The order of extraction
# -----------------------
# Deflation passes its errors on, so it pays to extract first what can be estimated best.
t9, exponential, normal = stats.t(9), stats.expon(), stats.norm()
best = metrics.expected_md([exponential, t9, normal])
other = metrics.expected_md([t9, exponential, normal])
print(f"Expected, best order:  {best:.2f} (paper 44.74)")
print(f"Expected, other order: {other:.2f} (paper 67.66)")

n, found = 5000, {"fastica_reloaded": [], "fastica_deflation": []}
for _ in range(1000):
    X = np.array(
        [
            rng.standard_t(9, n) * (7 / 9) ** 0.5,
            rng.exponential(size=n),
            rng.normal(size=n),
        ]
    )
    for (method, values), start in zip(
        found.items(), ("1-jade", "random"), strict=True
    ):
        unmixing = solve(X, method, start=start, rng=rng).unmixing
        values.append(2 * n * metrics.md_index(unmixing, np.eye(3)) ** 2)
for (method, values), paper in zip(
    found.items(), ("46.74", "67.87 and 69.34"), strict=True
):
    print(f"{method}: {np.mean(values):.1f} ± {stats.sem(values):.1f} (paper {paper})")
plt.show()
