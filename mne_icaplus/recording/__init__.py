"""A Raw or Epochs as the cleaning sees it: one view, and the tools to read it."""

from ._channel_names import (
    BRAIN_TYPES,
    brain_channels,
    channel_groups,
    channel_kinds,
    misfiled_channels,
)
from ._geometry import Geometry, field_in_sphere, geometry_of
from ._layout import (
    HEAD_CENTRE,
    bare_name,
    directions_of,
    position_by_name,
    sensor_positions,
    standard_montage,
)
from ._line_part import LineFilter, ShiftedLines, line_part
from ._lines import LineFreq, Mains, check_line_freq, find_mains, floor_beside
from ._montage import with_named_positions
from ._octaves import OCTAVES_HZ, Octaves, alike_in_length
from ._patches import Patch, Patches
from ._rates import FilterBank, Resampler, read_padded
from ._reference import (
    AVERAGE_PROJECTOR,
    Reference,
    is_constant,
    null_vectors,
    projected_out,
    sum_to_zero,
    zero_throughout,
)
from ._signals import (
    Frames,
    Stretches,
    band_gain,
    band_pass,
    by_stretch,
    excerpt,
    filter_by_gain,
    kurtosis,
    products,
    ratio,
    robust_deviation,
    smooth,
    stretch_of,
    white_axes,
    windows_around,
)
from ._stimuli import stimulus_locked_share
from ._survey import FEWEST_SAMPLES, HUGE, HUGE_REASON, Survey, survey
from ._view import HIGH_PASS_HZ, View, view_of, view_without, working_step

__all__: list[str] = []
