"""What is known of each stimulus and its waves. No other folder knows a wave by its name."""

from ._component import (
    GENERATORS,
    LEVELS,
    Component,
    Generator,
    check_choice,
    generator_of,
    model_wave,
    window_component,
)
from ._electrodes import (
    EARS,
    ELSEWHERE,
    candidates,
    clean_name,
    is_body,
    is_head,
    is_scalp,
    is_trigger,
    parse_name,
    place_of,
    plain_name,
    short_name,
)
from ._known import (
    NERVES,
    PROTOCOLS,
    SIDE_WORDS,
    get_protocol,
    has_late_waves,
    limb_name,
    nerve_words,
    parse_limb,
    read_label,
    read_side,
    stimulation_words,
)
from ._needs import (
    LOWEST_SFREQ,
    as_sampled,
    epoch_span,
    last_time,
    least_lowpass,
    least_sfreq,
    lost_waves,
    margin,
    needed_band,
    time_scale,
)
from ._protocol import (
    SIDES,
    Protocol,
    broad_components,
    check_side,
    first_peaks,
    group_of,
    groups,
    interpeaks,
    labelled,
    labels_of,
    late_components,
    level_of,
)
from ._suited import for_band, for_meg
