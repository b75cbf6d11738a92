"""The inverse problem of one recording, set up once for any method."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import mne
import numpy as np

from ..prepare._sweeps import check_sfreq, get_sweeps
from ..protocols import Protocol
from ._head import HeadModel, Placement, forward_at, make_forward, place
from ._interval import candidate_peaks, components, interval
from ._music import lead_field
from ._scan import LocalField, confidence, fit_moment, minimum_norm, music, project, refine
from ._sensors import choose_sensors
from ._signal import Bands, prepare_signal

# The share of a field that a head model gets wrong: for EEG the skull is a guess.
_MODEL_ERROR = {True: 0.2, False: 0.02}
#: A source nearer the centre than this share of the brain's radius is not cortical.
DEEP = 0.45


class Solution(NamedTuple):
    """A source in the model's head frame."""

    pos: np.ndarray
    moment: np.ndarray
    gof: float
    confidence: np.ndarray
    #: The estimate, as (sources, times).
    values: np.ndarray
    #: The field of the fitted dipoles at the peak, in SI units.
    explained: np.ndarray


def _subset(info: mne.Info, names: list[str]) -> mne.Info:
    return mne.pick_info(info, [info["ch_names"].index(n) for n in names], verbose="error")


class Problem:
    """Whitened data and lead field, with the interval of the main peak."""

    def __init__(
        self,
        inst: mne.BaseEpochs | mne.Evoked,
        head: HeadModel | None,
        protocol: Protocol,
        modality: str,
        bands: Bands,
        noise_cov: mne.Covariance | None,
        forward: mne.Forward | None,
        latency: float | None,
    ) -> None:
        check_sfreq(inst.info["sfreq"])
        info = inst.info
        if forward is not None:
            info = _subset(
                info, [n for n in info["ch_names"] if n in forward.ch_names] or info["ch_names"][:1]
            )
        names, self.modality = choose_sensors(info, modality, forward is not None)
        sweeps = get_sweeps(inst, names)
        self.names, self.head, self.own = sweeps.names, head, forward is not None
        self.known_noise = noise_cov is not None
        self.info = _subset(inst.info, self.names)
        nave = inst.nave if isinstance(inst, mne.Evoked) else len(sweeps.data)
        self.signal = prepare_signal(sweeps, self.info, protocol, bands, noise_cov, nave, latency)
        if forward is None:
            self.head = head or HeadModel.template()
            # CTF compensation is modelled through the reference sensors.
            references = (
                mne.pick_types(info, ref_meg=True, exclude=()) if "meg" in self.modality else []
            )
            extra = [info["ch_names"][i] for i in references]
            self.placement = place(self.head, _subset(info, self.names + extra))
            forward = make_forward(self.head, self.placement.info)
        else:
            self.placement = Placement(self.info, np.eye(4), np.nan)
        self.forward, self.points = forward, forward["source_rr"]
        self.raw_gain, self.axes = lead_field(forward, self.names)
        self.whitener = self.signal.whitener
        self.white = self.whitener @ self.signal.data
        self.gain = project(self.whitener, self.raw_gain)
        self.scale = np.ones(len(self.names))
        self._find_interval(protocol, latency)
        self.subspace, self.snr = components(self.white, self.span, self.signal.baseline, 0.2)
        if "+" in self.modality:
            self._balance()

    def depth(self, pos: np.ndarray) -> float:
        """Give how far out a place is: 0 at the centre or below, 1 at the brain's vault."""
        low, high = np.percentile(self.points, (0.5, 99.5), axis=0)
        offset = (pos - (low + high) / 2) / np.maximum((high - low) / 2, 1e-3)
        return float(np.linalg.norm(np.maximum(offset, (-np.inf, -np.inf, 0))))

    def _find_interval(self, protocol: Protocol, latency: float | None) -> None:
        """Take the first clear peak of field power that is not from deep down (the P14)."""
        main, times = protocol.components[0], self.signal.times
        wanted = main.latency if latency is None else latency
        if not times[0] < wanted < times[-1]:
            raise ValueError(
                f"The latency of {wanted:g} s is outside the epoch; give it in seconds."
            )
        power = np.linalg.norm(self.white, axis=0)
        floor = np.sqrt(len(self.white))
        if self.signal.baseline.sum() > 5:
            floor = float(np.median(power[self.signal.baseline]))
            floor = floor if self.known_noise else max(floor, np.sqrt(len(self.white)))
        tops = (
            candidate_peaks(power, times, main, floor, len(self.white)) if latency is None else []
        )
        self.clear = latency is not None or bool(tops)
        self.top = max(tops, key=power.__getitem__, default=int(np.abs(times - wanted).argmin()))
        for top in tops if len(tops) > 1 else ():
            (found,) = music(self.gain, self.white[:, [top]] / power[top])
            fits = found.correlation.max() ** 2 > 0.5 * (1 - (floor / power[top]) ** 2)
            if fits and self.depth(self.points[found.source]) > DEEP:
                self.top = top
                break
        self.span = interval(power, times, self.top, main.width)

    def _balance(self) -> None:
        """Weigh EEG against MEG by their errors, of the head model as well as of noise."""
        rows, peak = self.signal.is_eeg, self.white[:, self.top]
        weight = np.ones(len(rows))
        for eeg, error in _MODEL_ERROR.items():
            energy = max((peak[rows == eeg] ** 2).sum() - (rows == eeg).sum(), 0)
            # A model's error lies in a few smooth patterns, much like a move of the source.
            weight[rows == eeg] = 1 / np.sqrt(1 + error**2 * energy / 3)
        weight /= weight.max()
        self.whitener, self.white = (self.whitener * weight[:, None], self.white * weight[:, None])
        self.gain *= weight[:, None, None]
        self.subspace = np.linalg.svd(self.white[:, self.span], full_matrices=False)[0][
            :, : self.subspace.shape[1]
        ]
        # The skull's conductivity scales EEG and not MEG, so that scale is fitted.
        peak = self.white[:, self.top]
        field = self.gain[:, music(self.gain, (peak / np.linalg.norm(peak))[:, None])[0].source]

        def misfit(factor: float) -> float:
            scaled = field * np.where(rows, factor, 1)[:, None]
            return ((peak - scaled @ fit_moment(scaled, peak)) ** 2).sum() + np.log(factor) ** 2

        factor = min(np.geomspace(1 / 3, 3, 45), key=misfit)
        self.gain[rows] *= factor
        self.scale[self.whitener[rows].any(axis=0)] = factor

    def _local(self, index: int, exact: bool) -> tuple[LocalField, LocalField, float]:
        """Give the whitened and the plain field around a source, and the sources' spacing."""
        centre = self.points[index]
        # A grid has neighbours all round to interpolate from, which a cortex has not.
        if exact and self.head is not None and not self.own and self.head.src.kind == "surface":
            cloud = np.array([*itertools.product(range(-2, 3), repeat=3)])
            cloud = centre + 0.005 * cloud[(cloud**2).sum(axis=1) <= 6]
            forward = forward_at(self.head, self.placement.info, cloud)
            points, gain, step = (forward["source_rr"], lead_field(forward, self.names)[0], 0.0045)
        else:
            distance = np.linalg.norm(self.points - centre, axis=1)
            near = np.argsort(distance)[:57]
            points, gain, step = (
                self.points[near],
                self.raw_gain[:, near],
                0.9 * distance[near[1:7]].mean(),
            )
            if gain.shape[2] == 3:
                gain = np.einsum("cso,sok->csk", gain, self.axes[near])
        gain = gain * self.scale[:, None, None]
        return (
            LocalField(points, project(self.whitener, gain), centre),
            LocalField(points, gain, centre),
            step,
        )

    def solve(self, method: str) -> Solution:
        """Find the source of the peak."""
        peak, others = self.white[:, self.top], []
        if method == "music":
            found = music(self.gain, self.subspace)
            fields = np.array([self.gain[:, one.source] @ one.orientation for one in found]).T
            # Of several dipoles, the peak's is the one that makes most of its field.
            sizes = np.abs(np.linalg.lstsq(fields, peak, rcond=None)[0]) * np.linalg.norm(
                fields, axis=0
            )
            main = found[int(sizes.argmax())]
            others = [one for one in found if one is not main]
            index, values = main.source, main.correlation[:, None]
        else:
            filtered = self.subspace @ (self.subspace.T @ self.white[:, self.span])
            snr = float(np.clip(np.linalg.norm(peak) / np.sqrt(len(peak)), 1, 10))
            values = minimum_norm(
                self.gain, filtered, snr, method == "sloreta", 0.8 * (method == "mne")
            )
            index = int(values[:, self.top - self.span.start].argmax())
        local, plain, step = self._local(index, method == "music")
        extra = np.array(
            [self.raw_gain[:, one.source] @ one.orientation * self.scale for one in others]
        )
        extra = extra.reshape(-1, len(self.names)).T
        taken = np.linalg.qr(self.whitener @ extra)[0]
        pos, field = self.points[index], self.raw_gain[:, index] * self.scale[:, None]
        axes = self.axes[index]
        if method == "music" and len(axes) == 3:
            pos = refine(local, self.subspace, taken, step)
            field, axes = plain(pos), np.eye(3)
        white = self.whitener @ field
        moment = fit_moment(white - taken @ (taken.T @ white), peak)
        weights = np.linalg.lstsq(self.whitener @ extra, peak - white @ moment, rcond=None)[0]
        explained = field @ moment + extra @ weights
        gof = 100 * (1 - ((peak - self.whitener @ explained) ** 2).sum() / (peak @ peak))
        region = confidence(local, pos, peak - self.whitener @ extra @ weights)
        return Solution(pos, moment @ axes, float(gof), region, values, explained)
