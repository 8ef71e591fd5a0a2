from mne.preprocessing import ICA
from .solvers import *
from .plugin._register import register

register()
