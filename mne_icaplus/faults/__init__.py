"""Bad electrodes and bad stretches: finding them, keeping them out, and repairing them."""

from ._doubts import fault_doubts, is_unusable
from ._faults import REASONS, Faults, Span
from ._look import find_faults, look_over
from ._repair import Repair, repair

__all__ = ["Faults", "find_faults"]
