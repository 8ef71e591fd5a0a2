"""The status of one recording of a study. Pickles name this module."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Outcome:
    """The status of one recording after a study was cleaned or applied.

    Attributes
    ----------
    name : str
        The path of its outputs within the output folder, without their suffixes.
    input : str
        The path of the recording.
    status : str
        ``"cleaned"``, ``"applied"``, ``"unchanged"`` or ``"failed"``; in
        ``Study.skipped``, ``"skipped"``.
    message : str
        One line: what was done, or the cause of the failure.
    """

    name: str
    input: str
    status: str
    message: str
