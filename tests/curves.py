"""Whether an answer is on its curve, as a reader of the figure would check it."""

import re

import numpy as np

OFF_THE_SCALP = re.compile(r"Erb|Cv|Pop|T12|IC|A[12]$")
CORTICAL = {"N20": -1, "P25": 1, "P37": 1, "N45": -1}
#: To a reader, a peak is clear if it is this many times the range of the baseline.
CLEAR = 10


def drawn_at(times, values, time):
    shown = np.isfinite(times) & np.isfinite(values)
    return np.interp(time, np.asarray(times)[shown], np.asarray(values)[shown])


def usual_way_round(name, nerve, side):
    """1 where a derivation is the way round of the guidelines, -1 if turned, 0 if it is open."""
    active, _, reference = name.partition("-")
    if active in ("Fz", "Fpz") or reference in ("Fz", "Fpz"):
        return -1 if active in ("Fz", "Fpz") else 1
    if side and {active, reference} == {"CP3", "CP4"}:
        return 1 if ((active == "CP3") == (side == "right")) == (nerve != "tibial") else -1
    return 1 if name.startswith("spatial filter") else 0


def plain_faults(peaks):
    """List where the grey curve is not the plain average, or a clear peak silently leaves it."""
    found, evoked = [], peaks.evoked if peaks.curves else None
    for name, curve in peaks.curves.items():
        late = (evoked.times > 0.012) & (evoked.times < curve.times[-1])
        plain = evoked.get_data([name])[0, late]
        # The drawn curve is thinned, so only running means of 5 ms must agree.
        kernel = np.ones(round(0.005 * evoked.info["sfreq"]))
        gap = drawn_at(curve.times, curve.average, evoked.times[late]) - plain
        gap = np.convolve(gap, kernel / len(kernel), "valid")
        if np.ptp(gap) > 0.15 * np.ptp(plain):
            found.append(f"the average of {name} is not the plain one")
    for peak in (one for one in peaks.values() if one.found and one.name in CORTICAL):
        curve = peaks.curves[peak.ch_name]
        baseline = curve.average[curve.times < 0]
        if len(baseline) and abs(peak.amplitude) > CLEAR * np.ptp(baseline):
            plain = drawn_at(curve.times, curve.average, peak.latency)
            told = any(note.startswith(f"The {peak.name} is") for note in peaks.notes)
            if abs(plain / peak.amplitude - 1) > 0.15 and not told:
                found.append(f"{peak.name} is off the plain average, without a word")
    return found


def faults(peaks, verdict, nerve):
    """List what a reader would not find on the curves."""
    found = plain_faults(peaks)
    for peak in (one for one in peaks.rows if one.found):
        curve = peaks.curves[peak.ch_name]
        if not np.isclose(drawn_at(curve.times, curve.mean, peak.latency), peak.amplitude, 0.01, 0):
            found.append(f"{peak.name} is off the curve of {peak.ch_name}")
        if peak.name in CORTICAL and OFF_THE_SCALP.search(peak.ch_name):
            found.append(f"{peak.name} is read in {peak.ch_name}")
    shown = []
    for peak in (one for one in peaks.values() if one.found and one.name in CORTICAL):
        sign = CORTICAL[peak.name] * usual_way_round(peak.ch_name, nerve, peaks.side)
        sign = sign or np.sign(peak.amplitude)
        shown.append(min(sign * bound for bound in peak.amplitude_ci) > 0)
        if peak.name in ("N20", "P37") and sign * peak.amplitude <= 0:
            found.append(f"{peak.name} has the wrong sign")
    if verdict == "present" and not (any(shown) or peaks.peak_to_peak_ci[0] > 0):
        found.append("present, but no wave has an interval that excludes zero")
    if verdict != "present" and shown:
        found.append(f"{verdict}, but with a peak")
    return found
