"""Many recordings as one study: files, folders or BIDS, on one core or a cluster."""

from ._inputs import is_folder
from ._study import Study, analyze_study
