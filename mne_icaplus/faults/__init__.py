"""Bad electrodes and bad stretches: finding them, keeping them out, and repairing them."""

from ._doubts import fault_doubts, is_unusable
from ._faults import (
    CORRECTED,
    MARKED,
    REASONS,
    Faults,
    Span,
    bad_segments,
    counted,
    covered,
    is_correctable,
)
from ._look import detect_faults, find_faults
from ._marking import mark_bad
from ._repair import Repair, extend_average_projector, repair
from ._thresholds import FAULT_THRESHOLDS

__all__ = ["FAULT_THRESHOLDS", "Faults", "find_faults"]
