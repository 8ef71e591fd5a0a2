"""BIDS: find and read a dataset's recordings, and write a derivative of it."""

from ._companions import passed_on
from ._dataset import describe_dataset, describe_recordings
from ._derivative import derivative_stem, write_recording
from ._layout import (
    DESCRIPTION,
    data_files,
    is_root,
    root_of,
    sidecar_state,
    sidecars,
    why_not_cleaned,
)
from ._reading import read

__all__: list[str] = []
