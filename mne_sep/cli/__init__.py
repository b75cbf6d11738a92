"""The ``mne-sep`` command."""

from ._main import main
