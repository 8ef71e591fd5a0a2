"""The only code that touches MNE's private names."""

from ._covariance import fitted_covariance, is_imported
from ._fif_parts import next_fif_part
from ._forward import multiply_forward
from ._prewhitening import channel_matrices, highest_rank, signal_rank
from ._register import register
from ._samples import Samples, epoch_onsets, loaded_copy
from ._storage import plain
from ._timeline import (
    RawOrEpochs,
    Timeline,
    annotated_samples,
    check_inst,
    note_high_pass,
    read_samples,
    read_timeline,
    require_finite,
    timeline_of,
)

__all__: list[str] = []
