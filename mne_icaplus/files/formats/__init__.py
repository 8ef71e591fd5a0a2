"""The file formats: one reader for all, and writers that check what they wrote."""

from ._brainvision import brainvision_units
from ._channels import onsets
from ._export import EXPORTS, Refusal, export, left_out
from ._fif import ascii_names, make_storable, read_ica, save_fif, save_ica
from ._readers import (
    EXTENSIONS,
    companions_of,
    is_recording,
    read_file,
    why_not_searched,
    why_unreadable,
)

__all__: list[str] = []
