"""Summaries, reports and result files. Users' text is escaped here."""

from ._examination import make_report as examination_report
from ._examination import save_examination
from ._experiment import (
    conditions_report,
    group_report,
    recovery_report,
    save_conditions,
    save_group,
    save_recovery,
    write_group,
)
from ._live import LivePage, limb_state, write_live
from ._monitoring import MEANINGS, limbs_summary, meaning, save_limbs, save_trend
from ._monitoring import summary as trend_summary
from ._page import save_report
from ._recording import make_report as analysis_report
from ._recording import save_analysis
from ._recording import summary as analysis_summary
from ._source import calibration_report, comparison_report, localization_report, separation_report
from ._study import make_report as study_report
from ._study import summary as study_summary
