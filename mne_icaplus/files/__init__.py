"""Find recordings, read and write them (also as BIDS), and write files atomically."""

from . import bids
from ._disk import entry_identity, identity, replace_together, sha256, write_atomically
from ._export import EXPORTS, ExportError, export, export_limitations
from ._formats import (
    ascii_names,
    collect_mne_warnings,
    collect_warnings,
    companions_of,
    make_storable,
    read_file,
    read_ica,
    require_package,
    save_fif,
    save_ica,
    why_unreadable,
)
from ._sources import Source, find_sources, missing_input

__all__: list[str] = []
