"""The inverse problem of one recording, set up once for any method."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import mne
import numpy as np

from ..protocols import Component, Protocol
from ..recording import get_sweeps
from ._forward import Placement, forward_at, make_forward, place
from ._head import HeadModel
from ._interval import clear_field, components, first_peak, interval
from ._inverse import estimate, make_inverse, noise_rank, regularization
from ._music import lead_field
from ._scan import LocalField, fit_moment, music, position_covariance, project, refine
from ._sensors import choose_sensors, electrode_positions
from ._signal import Bands, prepare_signal

#: The share of a field that a head model gets wrong: for EEG the skull is a guess.
_EEG_ERROR, _MEG_ERROR = 0.2, 0.02
#: A component below this share of the first is taken for an error of the model.
_LEAST_COMPONENT = 0.35
#: A wave of the other sign has a flank that passes for an early peak, with less than this
#: share of its field.
_EARLY_SHARE = 0.5
#: The spacing of the points around a source from which its field is interpolated, in m.
_CLOUD_STEP = 0.005
#: A refined source stays within this share of that spacing from one of the points.
_WITHIN = 0.9


class Target(NamedTuple):
    """The peak that is to be localized."""

    protocol: Protocol
    component: Component
    #: Where to look for a peak of field power, if the latency is not known.
    window: tuple[float, float]
    latency: float | None
    #: Whether the latency stands whatever the field is like there.
    given: bool = False
    #: Whether it is so early that it stands only with a good share of the window's field.
    early: bool = False


class Solution(NamedTuple):
    """A source in the model's head frame."""

    pos: np.ndarray
    moment: np.ndarray
    gof: float
    #: The covariance that noise gives ``pos``.
    covariance: np.ndarray
    stc: Any
    inverse: Any
    #: The field of the fitted dipoles at the peak, in SI units.
    explained: np.ndarray
    #: At each time: the moment as a share of that at the peak, and the percent explained.
    course: tuple[np.ndarray, np.ndarray]


def _subset(info: mne.Info, names: list[str]) -> mne.Info:
    return mne.pick_info(info, [info["ch_names"].index(n) for n in names], verbose="error")


class Problem:
    """MNE's average, covariance and forward model, whitened, with the interval of a peak."""

    def __init__(
        self,
        inst: mne.BaseEpochs | mne.Evoked,
        head: HeadModel | None,
        target: Target,
        modality: str,
        bands: Bands,
        noise_cov: mne.Covariance | None = None,
        forward: mne.Forward | None = None,
    ) -> None:
        info, self.target, self.own = inst.info, target, forward is not None
        if forward is not None:
            shared = [name for name in info["ch_names"] if name in forward.ch_names]
            info = _subset(info, shared or info["ch_names"][:1])
        names, self.modality = choose_sensors(info, modality, self.own)
        sweeps = get_sweeps(inst, names, protocol=target.protocol)
        self.names, self.nave = sweeps.names, sweeps.nave or len(sweeps.data)
        self.is_eeg = np.array([one.site != "meg" for one in sweeps.channels])
        self.signal = prepare_signal(sweeps, target.protocol, bands, noise_cov, target.latency)
        # CTF compensation is modelled through the reference sensors.
        references = (
            mne.pick_types(inst.info, ref_meg=True, exclude=()) if "meg" in self.modality else []
        )
        self.info = _subset(inst.info, self.names + [inst.ch_names[row] for row in references])
        self.head = head if self.own else head or HeadModel.template()
        self.placement = Placement(self.info, np.eye(4), np.nan)
        if forward is None and self.head is not None:
            self.placement = place(self.head, self.info)
            forward = make_forward(self.head, self.placement.info).copy()
        assert forward is not None
        self.forward: mne.Forward = forward
        self.points = self.forward["source_rr"]
        self.raw_gain, self.axes = lead_field(self.forward, self.names)
        #: By what factor the data was divided to suit the head model.
        self.scale = np.ones(len(self.names))
        #: The inverse operators so far, with and without depth weighting.
        self._inverses: dict[bool, Any] = {}
        self._whiten(np.ones(len(self.names)))
        self._find_interval(noise_cov is not None)
        self.subspace, self.snr = components(
            self.white, self.span, self.signal.baseline, _LEAST_COMPONENT
        )
        if "+" in self.modality:
            self._balance()
        self.peak_snr = float(np.linalg.norm(self.white[:, self.top]) / np.sqrt(len(self.white)))

    def _whiten(self, error: np.ndarray) -> None:
        """Make MNE's objects, with each channel's noise taken to be ``error`` times larger."""
        self.data = self.signal.data / self.scale[:, None]
        data = np.vstack(
            [self.data, np.zeros((self.info["nchan"] - len(self.data), self.data.shape[1]))]
        )
        factor = error / self.scale
        covariance = self.nave * self.signal.covariance * np.outer(factor, factor)
        with mne.use_log_level("error"):
            self.evoked = mne.EvokedArray(
                data, self.info, self.signal.times[0], self.target.component.name, self.nave
            )
            self.evoked.info["description"] = None
            if self.is_eeg.any():
                places, by_name = electrode_positions(self.info)
                if by_name and places:
                    self.evoked.set_montage(
                        mne.channels.make_dig_montage(places, coord_frame="head"),
                        on_missing="ignore",
                    )
                self.evoked.set_eeg_reference(projection=True)
            self.evoked.apply_proj()
            projs, free = self.evoked.info["projs"], self.nave * int(self.signal.baseline.sum())
            self.noise_cov = mne.Covariance(covariance, self.names, [], projs, max(free, 1))
            whitener = mne.cov.compute_whitener(
                self.noise_cov, self.evoked.info, self.names, noise_rank(self.info), pca=True
            )[0]
        self.whitener = np.sqrt(self.nave) * whitener
        self.white, self.gain = self.whitener @ self.data, project(self.whitener, self.raw_gain)

    def depth(self, pos: np.ndarray) -> float:
        """Give how far out a place is: 0 at the centre or below, 1 at the brain's vault."""
        low, high = np.percentile(self.points, (0.5, 100 - 0.5), axis=0)
        offset = (pos - (low + high) / 2) / np.maximum((high - low) / 2, 1e-3)
        return float(np.linalg.norm(np.maximum(offset, (-np.inf, -np.inf, 0))))

    def _find_interval(self, known_noise: bool) -> None:
        """Take the peak finder's latency. Without a field there, take a peak of field power."""
        target, times = self.target, self.signal.times
        wanted = np.mean(target.window) if target.latency is None else target.latency
        if not times[0] < wanted < times[-1]:
            raise ValueError(
                f"The latency of {wanted:g} s is outside the epoch; give it in seconds."
            )
        power, floor = np.linalg.norm(self.white, axis=0), np.sqrt(len(self.white))
        if self.signal.baseline.sum() > 5:
            measured = float(np.median(power[self.signal.baseline]))
            floor = measured if known_noise else max(measured, floor)
        clear = clear_field(power, floor, len(self.white))
        self.top, self.clear = int(np.abs(times - wanted).argmin()), target.latency is not None
        inside = (times >= target.window[0]) & (times <= target.window[1])
        least = _EARLY_SHARE * clear[inside].max(initial=0) if target.early else 0
        if not (target.given or (self.clear and clear[self.top] > least)):
            inside &= ~(target.early & (clear < least))
            if (top := first_peak(power, clear, inside)) is not None:
                self.top, self.clear = top, True
        self.latency = float(times[self.top])
        self.span = interval(power, times, self.top, target.component.width)

    def _balance(self) -> None:
        """Weigh EEG against MEG by their errors, of the head model as well as of noise."""
        error = np.ones(len(self.names))
        for channels, share in ((self.is_eeg, _EEG_ERROR), (~self.is_eeg, _MEG_ERROR)):
            peak = self.whitener[:, channels] @ self.data[channels, self.top]
            energy = max((peak**2).sum() - channels.sum(), 0)
            # A model's error lies in a few smooth patterns, much like a move of the source.
            error[channels] = np.sqrt(1 + share**2 * energy / 3)
        error /= error.min()
        self._whiten(error)
        # The skull's conductivity scales EEG and not MEG, so that scale is fitted.
        peak = self.white[:, self.top]
        field = self.raw_gain[:, music(self.gain, (peak / np.linalg.norm(peak))[:, None])[0].source]

        def misfit(factor: float) -> float:
            scaled = self.whitener @ (field * np.where(self.is_eeg, factor, 1)[:, None])
            return ((peak - scaled @ fit_moment(scaled, peak)) ** 2).sum() + np.log(factor) ** 2

        self.scale[self.is_eeg] = min(np.geomspace(1 / 3, 3, 45), key=misfit)
        self._whiten(error)
        basis = np.linalg.svd(self.white[:, self.span], full_matrices=False)[0]
        self.subspace = basis[:, : self.subspace.shape[1]]

    def _local(self, index: int, exact: bool) -> tuple[LocalField, LocalField, float]:
        """Give the whitened and the plain field around a source, and the sources' spacing."""
        centre = self.points[index]
        # A grid has neighbours all round to interpolate from, which a cortex has not.
        if exact and self.head is not None and not self.own and self.head.src.kind == "surface":
            cloud = np.array([*itertools.product(range(-2, 3), repeat=3)])
            cloud = centre + _CLOUD_STEP * cloud[(cloud**2).sum(axis=1) <= 6]
            forward = forward_at(self.head, self.placement.info, cloud)
            points = forward["source_rr"]
            gain = lead_field(forward, self.names)[0]
            step = _CLOUD_STEP
        else:
            distance = np.linalg.norm(self.points - centre, axis=1)
            near = np.argsort(distance)[:57]
            points = self.points[near]
            gain = self.raw_gain[:, near]
            step = distance[near[1:7]].mean()
            if gain.shape[2] == 3:
                gain = np.einsum("cso,sok->csk", gain, self.axes[near])
        white = LocalField(points, project(self.whitener, gain), centre)
        return white, LocalField(points, gain, centre), _WITHIN * step

    def _by_music(self) -> tuple[int, np.ndarray, Any]:
        """Give the peak's source, the fields of the other dipoles as columns, and the map."""
        found = music(self.gain, self.subspace)
        fields = np.array([self.raw_gain[:, one.source] @ one.orientation for one in found]).T
        white = self.whitener @ fields
        # Of several dipoles, the peak's is the one that makes most of its field.
        moments = np.linalg.lstsq(white, self.white[:, self.top], rcond=None)[0]
        main = int((np.abs(moments) * np.linalg.norm(white, axis=0)).argmax())
        src = self.forward["src"]
        kinds = {"surface": mne.SourceEstimate, "mixed": mne.MixedSourceEstimate}
        stc = kinds.get(src.kind, mne.VolSourceEstimate)(
            found[main].correlation[:, None],
            [space["vertno"] for space in src],
            self.latency,
            1 / self.info["sfreq"],
            src[0].get("subject_his_id"),
        )
        return found[main].source, np.delete(fields, main, axis=1), stc

    def solve(self, method: str) -> Solution:
        """Find the source of the peak."""
        peak, inverse, others = self.white[:, self.top], None, np.empty((len(self.names), 0))
        if method == "music":
            index, others, stc = self._by_music()
        else:
            if (weighted := method == "mne") not in self._inverses:
                self._inverses[weighted] = make_inverse(
                    self.evoked, self.forward, self.noise_cov, method
                )
            inverse, lambda2 = self._inverses[weighted], regularization(self.peak_snr, method)
            part = self.evoked.copy().crop(*self.evoked.times[self.span][[0, -1]])
            stc = estimate(part, self.forward, inverse, lambda2, method, self.names)
            index = int(np.abs(stc.data[:, self.top - self.span.start]).argmax())
        local, plain, step = self._local(index, method == "music")
        taken = np.linalg.qr(self.whitener @ others)[0]
        pos, field, axes = self.points[index], self.raw_gain[:, index], self.axes[index]
        if method == "music" and len(axes) == 3:
            pos = refine(local, self.subspace, taken, step)
            field, axes = plain(pos), np.eye(3)
        white = self.whitener @ field
        moment = fit_moment(white - taken @ (taken.T @ white), peak)
        fields = np.column_stack([field @ moment, others])
        courses = np.linalg.lstsq(self.whitener @ fields, self.white, rcond=None)[0]
        rest = ((self.white - self.whitener @ fields @ courses) ** 2).sum(axis=0)
        gof = 100 * (1 - rest / np.maximum((self.white**2).sum(axis=0), 1e-300))
        alone = peak - self.whitener @ others @ courses[1:, self.top]
        return Solution(
            pos=pos,
            moment=moment @ axes,
            gof=float(gof[self.top]),
            covariance=position_covariance(local, pos, alone),
            stc=stc,
            inverse=inverse,
            explained=fields @ courses[:, self.top],
            course=(courses[0], gof),
        )
