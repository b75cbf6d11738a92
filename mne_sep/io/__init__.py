"""Readers for what MNE cannot read, or reads wrongly."""

from ._any import TEXT_OPTIONS, Recording, read_recording
from ._averages import read_averages
from ._corrections import Correction, read_corrections, write_corrections
from ._edf import PAUSE, misread, warn_of_misreading
from ._inomed import read_inomed
from ._norms import NORM_COLUMNS, Norm, read_norms
from ._samples import Samples
from ._sweeps import read_sweeps
from ._text import read_lines
