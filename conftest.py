"""Keep the tests and the docstrings' examples quiet and off the screen."""

import matplotlib
import mne

matplotlib.use("agg")
mne.set_log_level("warning")
