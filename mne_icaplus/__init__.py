from mne.preprocessing import ICA
from .solvers import *
from .plugin._register import register

register()
from .artifacts import *
from .pipeline import *
from .reproducibility import *
from . import datasets, viz, metrics
