"""What is this recording? Its channels, derivations, stimuli, artifact and band.

Each is read once, here. The steps take a :class:`Sweeps` and guess nothing again.
"""

from ._alignment import MARKED
from ._alike import (
    WITHIN_PERSON,
    Setup,
    common_band,
    differences,
    filtered_to,
    holds_waves,
    join_epochs,
    make_alike,
    missing_edges,
    read_setup,
    setup_of,
    share_noise,
    shared_times,
    to_average,
    to_band,
    warn_of_differences,
)
from ._band import Band, measure_band, warn_of_band
from ._channels import (
    HEAD_CENTRE,
    KEY_PLACES,
    LEAST_CAP,
    Channel,
    display_unit,
    has_position,
    on_scalp,
    pick_channels,
    response_unit,
    si_unit,
    standard_positions,
    subset,
)
from ._checks import (
    check_epochs,
    check_sfreq,
    largest_response,
    loaded,
    median,
    misscale,
    overwrite,
    spread,
    usable_picks,
    warn_of_unit,
    without_bursts,
)
from ._derivations import (
    Derivation,
    are_dipoles,
    as_named,
    cap_channels,
    check_named,
    find_derivations,
    merge_derivations,
    rebuild,
    suited,
)
from ._description import (
    Description,
    History,
    Run,
    Steps,
    anonymous,
    describe_channels,
    for_fif,
    from_fif,
    own_text,
    shifted,
    stored_description,
)
from ._excerpts import N_EXCERPTS, excerpts_of
from ._fields import expected_field, far_fields, generator_dipole, placed_picks, radial_field
from ._leads import (
    Leads,
    in_area,
    meg_leads,
    projector_fields,
    replace_unknown_coils,
    strongest,
    within_reach,
)
from ._markers import (
    BLOCK,
    STIMULUS,
    ChoiceError,
    EventError,
    Markers,
    ask,
    blocks,
    discreet,
    find_limbs,
    match_event,
    only_one,
    prefer_limb,
    read_line,
    trigger_picks,
)
from ._pulse import (
    EARLIEST_RESPONSE,
    MAD,
    MAX_OFFSET,
    NO_PULSE,
    Pulse,
    clipped_share,
    find_pulse,
    is_smeared,
    pulse_sizes,
    with_bridges,
)
from ._reference import review, update_derivations
from ._select import (
    alike,
    conditions,
    limbs_named,
    names_other_limb,
    one_limb,
    one_limbs_averages,
    replications,
    select_condition,
)
from ._spikes import LEAST_REPEATS, Spikes, binned, find_spikes, find_trains, nearest
from ._stimuli import (
    NO_ARTIFACT,
    SLOWEST,
    Stimulation,
    Stimuli,
    as_events,
    check_delay,
    check_rate,
    check_raw,
    checked_events,
    find_stimuli,
    is_rare,
    warn_of_left_out,
)
from ._sweeps import (
    Sweeps,
    aligned,
    as_averages,
    epochs_like,
    event_rate,
    event_times,
    get_sweeps,
    stated_band,
    stimulus_period,
)
