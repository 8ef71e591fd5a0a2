"""Find and read a BIDS dataset's recordings, and write a derivative of it."""

from ._derivative import (
    derivative_stem,
    describe_dataset,
    describe_recordings,
    write_recording,
)
from ._reading import (
    DESCRIPTION,
    associated_files,
    data_files,
    is_root,
    read,
    root_of,
    sidecar_state,
    sidecars,
    why_not_cleaned,
)

__all__: list[str] = []
