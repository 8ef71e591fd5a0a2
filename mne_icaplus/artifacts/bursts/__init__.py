"""Bursts: large, rare events that no class explains, such as a movement or a cough."""

from ._filter import BurstFilter, Calibration, calibrate
from ._frames import CosineFrames

__all__: list[str] = []
