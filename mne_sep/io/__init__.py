"""Readers for what MNE cannot read, or reads wrongly."""

from ._any import (
    ENDINGS,
    SHIELDED,
    TEXT_OPTIONS,
    Recording,
    check_options,
    is_folder,
    is_text,
    open_file,
    read_recording,
    recording_name,
)
from ._corrections import (
    CORRECTION_COLUMNS,
    Correction,
    joined_corrections,
    read_corrections,
    write_corrections,
)
from ._edf import PAUSE, set_band, warn_of_misreading
from ._edf_file import Samples
from ._inomed import read_inomed
from ._norms import NORM_COLUMNS, Norm, read_norms
from ._people import PARTICIPANTS, checked_trait, person_key, read_people
from ._protocol_file import read_protocol, with_own_windows
from ._text import as_paths, to_float, unit_scale
from ._tsv import column_name, is_missing, one_spelling, read_tsv
from ._waveforms import read_averages, read_sweeps
