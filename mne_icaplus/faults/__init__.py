"""Detect and repair bad channels and bad segments."""

from ._detection import detect_faults, find_faults
from ._doubts import fault_doubts, is_unusable
from ._faults import (
    CORRECTED,
    FAULT_THRESHOLDS,
    MARKED,
    REASONS,
    Faults,
    Span,
    bad_segments,
    counted,
    covered,
    is_correctable,
)
from ._repair import Repair, extend_average_projector, mark_bad, repair

__all__ = ["FAULT_THRESHOLDS", "Faults", "find_faults"]
