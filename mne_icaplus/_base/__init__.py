"""What every part needs: argument checks, memory limits, threads and the blocked pass."""

from ._blocks import (
    Array,
    Workspace,
    aligned_copy,
    aligned_empty,
    block_means,
    threaded,
)
from ._checks import (
    check_choice,
    check_count,
    check_flag,
    check_range,
    require_memory,
    warn,
)

__all__: list[str] = []
