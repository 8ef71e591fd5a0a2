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
from ._lines import LineFreq, LineNoise, check_line_freq, find_line_noise, floor_beside
from ._montage import with_named_positions
from ._octaves import OCTAVES_HZ, Octaves, group_by_length
from ._patches import Interpolations, SegmentInterpolation
from ._rates import FilterBank, Resampler, read_padded
from ._recording import (
    HIGH_PASS_HZ,
    Recording,
    preprocess,
    preprocess_without,
    working_step,
)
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
    Segments,
    band_gain,
    band_pass,
    by_segment,
    excerpt,
    filter_by_gain,
    gram_matrix,
    kurtosis,
    robust_scale,
    safe_divide,
    segment_of,
    smooth,
    whitening_matrices,
    windows_around,
)
from ._stimuli import stimulus_locked_share
from ._survey import (
    AMPLITUDE_REASON,
    FEWEST_SAMPLES,
    MAX_AMPLITUDE_RATIO,
    ChannelStatistics,
    channel_statistics,
)

__all__: list[str] = []
