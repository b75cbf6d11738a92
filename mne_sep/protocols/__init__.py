"""What is known of each stimulus and its waves. No other folder knows a wave by its name."""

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
    short_name,
)
from ._known import (
    NERVES,
    PROTOCOLS,
    SIDE_WORDS,
    get_protocol,
    limb_name,
    nerve_words,
    parse_limb,
    read_label,
    read_side,
    stimulation_words,
)
from ._needs import epoch_span, last_time, least_sfreq, margin, needed_band, time_scale
from ._protocol import (
    GENERATORS,
    LEVELS,
    SIDES,
    Component,
    Generator,
    Protocol,
    check_choice,
    check_side,
    first_peaks,
    generator_of,
    group_of,
    groups,
    interpeaks,
    late_components,
    level_of,
    model_wave,
)
