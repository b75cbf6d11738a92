"""A check of a false-alarm rate that has the runs to fail."""

from scipy import stats


def check_alpha(alarms):
    """Pass a rate of 5% 19 times in 20, and refuse runs so few that 15% would pass 1 in 4."""
    alarms = list(alarms)
    limit = stats.binom.ppf(0.95, len(alarms), 0.05)
    assert stats.binom.cdf(limit, len(alarms), 0.15) < 0.25, "too few runs"
    assert sum(alarms) <= limit, f"{sum(alarms)} false alarms in {len(alarms)} runs"
