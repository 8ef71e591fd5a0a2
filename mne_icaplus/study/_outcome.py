"""What became of one recording."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Outcome:
    """What became of one recording.

    Attributes
    ----------
    name : str
        The path of its outputs within the output folder, less their suffixes.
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
