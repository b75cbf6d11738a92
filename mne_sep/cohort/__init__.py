"""Many recordings as one study."""

from ._study import Study, analyze_study

__all__ = ["Study", "analyze_study"]
