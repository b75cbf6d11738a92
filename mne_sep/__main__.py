"""Run the command as ``python -m mne_sep``."""

from .cli import main

raise SystemExit(main())
