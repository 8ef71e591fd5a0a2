"""The only code that touches MNE's private names."""

from ._matrices import (
    channel_matrices,
    fitted_covariance,
    highest_rank,
    is_imported,
    signal_rank,
)
from ._register import register
from ._samples import (
    RawOrEpochs,
    Samples,
    Timeline,
    annotated_samples,
    check_inst,
    epoch_onsets,
    loaded_copy,
    note_high_pass,
    read_samples,
    read_timeline,
    require_finite,
    timeline_of,
)
from ._storage import multiply_forward, next_fif_part, plain

__all__: list[str] = []
