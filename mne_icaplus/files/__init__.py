"""Files in and out: finding recordings, their formats, BIDS, and safe writing."""

from . import bids
from ._disk import entry_identity, identity, replace_together, sha256, write_atomically
from ._notes import collect_mne_warnings, collect_warnings
from ._packages import require_package
from ._sources import Source, find_sources, missing_input
from .formats import (
    EXPORTS,
    Refusal,
    ascii_names,
    companions_of,
    export,
    left_out,
    make_storable,
    read_file,
    read_ica,
    save_fif,
    save_ica,
    why_unreadable,
)

__all__: list[str] = []
