"""The preprocessed recording, and the signal processing that all later steps share."""

from ._annotations import stimulus_locked_share
from ._channels import (
    AVERAGE_PROJECTOR,
    BRAIN_TYPES,
    Reference,
    brain_channels,
    channel_groups,
    channel_kinds,
    is_constant,
    mistyped_channels,
    null_vectors,
    projected_out,
    sum_to_zero,
    zero_throughout,
)
from ._geometry import (
    HEAD_CENTRE,
    Geometry,
    bare_name,
    directions_of,
    field_in_sphere,
    geometry_of,
    position_by_name,
    sensor_positions,
    standard_montage,
    with_named_positions,
)
from ._line_noise import (
    LineFilter,
    LineFreq,
    LineNoise,
    LineNoiseEstimator,
    background_power,
    check_line_freq,
    estimate_line_noise,
    find_line_noise,
)
from ._recording import (
    HIGH_PASS_HZ,
    Interpolations,
    Recording,
    SegmentInterpolation,
    preprocess,
    working_step,
)
from ._resampling import FilterBank, Resampler, read_padded
from ._signals import (
    OCTAVES_HZ,
    Frames,
    Octaves,
    Segments,
    band_gain,
    band_pass,
    by_segment,
    excerpt,
    filter_by_gain,
    gram_matrix,
    group_by_length,
    kurtosis,
    robust_scale,
    safe_divide,
    segment_of,
    smooth,
    whitening_matrices,
    windows_around,
)
from ._statistics import (
    AMPLITUDE_REASON,
    MAX_AMPLITUDE_RATIO,
    MIN_SAMPLES,
    ChannelStatistics,
    channel_statistics,
)

__all__: list[str] = []
