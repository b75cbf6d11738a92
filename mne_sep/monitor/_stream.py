"""Samples and markers from Lab Streaming Layer, through restarts of either."""

import contextlib
import re
import threading
import time
from typing import Any

import mne
import numpy as np

from .._extras import require
from .._log import warn
from ..protocols import read_label, read_side

_PREFIXES = {"": 1.0, "m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
_WORDS = {"milli": "m", "nano": "n", "pico": "p", "femto": "f"}
_WORDS |= dict.fromkeys(("micro", "mikro", "µ", "μ"), "u")
_TRIGGERS = ("stim", "trigger", "trg", "marker", "markers", "event", "events")
#: A stream of this type has a channel for each label, as mne-lsl's player sends it.
_ANNOTATIONS = "annotations"
#: How long the first stream is waited for, and how long a search lasts, in s. Some streams answer
#: only after half a second. A search that finds too few may end early by the third.
_PATIENCE, _LOOK, _SLACK = 10.0, 1.0, 0.1
#: After this many s without samples, a stream may have been replaced.
_SILENCE = 1.0
#: The most markers that are read from one stream at a time, and the most labels that are kept.
_MOST_MARKERS = 4096
#: EEG without a unit that spreads by more than this cannot be in volts.
_NOT_VOLTS = 0.02


def unit_factor(unit: str | None) -> float | None:
    """Give the size of a unit such as ``µV``, ``microvolts`` or ``-6`` in SI, if it is one."""
    text = re.sub(r"[\s_\[\]()]", "", unit or "").lower()
    if re.fullmatch(r"-\d+", text):
        return float(10 ** int(text))
    for word, letter in _WORDS.items():
        text = text.replace(word, letter)
    match = re.fullmatch(r"([munpf]?)-?(v|volts?|t|tesla|t/m)", text)
    return _PREFIXES[match[1]] if match else None


def _channel_labels(header: Any) -> list[str]:
    """Give the labels of a stream of markers that has a channel for each, or else none."""
    names = [name or "" for name in header.get_channel_names() or ()]
    are_limbs = header.n_channels > 1 and any(
        read_label(name)[0] or read_side(name) for name in names
    )
    if header.dtype != "string" and names and (header.stype.lower() == _ANNOTATIONS or are_limbs):
        return names
    if header.n_channels > 1:
        warn(
            "A stream of markers has several channels, and only the first is read; if each is a "
            "label, give the stream the type 'annotations'."
        )
    return []


class Streams:
    """A stream of samples by its name, and the streams of markers around it."""

    def __init__(self, name: str, markers: str | None) -> None:
        self.lsl, self.name, self.wanted = require("mne_lsl.lsl", "A live stream"), name, markers
        found = self.lsl.resolve_streams(timeout=_PATIENCE, name=name)
        if not found:
            raise ValueError(f"No LSL stream is named {name!r}; start one, or check the name.")
        # mne-lsl lists identical streams as one, but a search for two ends early if there are two.
        began = time.monotonic()
        found = self.lsl.resolve_streams(timeout=_LOOK, name=name, minimum=2) or found
        if len(found) > 1 or time.monotonic() - began < _LOOK - _SLACK:
            raise ValueError(
                f"Several LSL streams are named {name!r}, and one may be another person's; "
                "give each its own name."
            )
        self._inlet: Any = None
        #: Each stream of markers, whether it is surely ours, and its channels' labels.
        self._markers: dict[str, tuple[Any, bool, list[str]]] = {}
        self._visible: list[Any] = []
        self._uid, self._heard = "", time.monotonic()
        #: When each other stream of our name was first seen, and the stream that sends each label.
        self._namesakes: dict[str, float] = {}
        self._senders: dict[tuple[str, bool], str] = {}
        #: The first stream's channels, which all later ones must have too.
        self.info: mne.Info = None
        self._open(found[0])
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._look, daemon=True)
        self._thread.start()

    def _look(self) -> None:
        """Keep the list of streams fresh. That takes a while, so it has its own thread."""
        while not self._closed.is_set():
            self._visible = self.lsl.resolve_streams(timeout=_LOOK)
            self._closed.wait(_SLACK)

    def _connect(self, stream: Any, **options: Any) -> Any:
        inlet = self.lsl.StreamInlet(stream, max_buffered=60, recover=False, **options)
        inlet.open_stream(timeout=_PATIENCE / 2)
        return inlet

    def _open(self, stream: Any) -> None:
        self._uid, self._host, self._source = stream.uid, stream.hostname, stream.source_id
        inlet = self._connect(stream)
        header = inlet.get_sinfo(timeout=_PATIENCE / 2)
        blank = [None] * stream.n_channels
        names = [name or f"ch{k}" for k, name in enumerate(header.get_channel_names() or blank, 1)]
        kinds = [(kind or "eeg").lower() for kind in header.get_channel_types() or blank]
        known = mne.io.get_channel_type_constants()
        known = {kind: kind for kind in known} | dict.fromkeys(_TRIGGERS, "stim")
        kinds = [known.get(kind, "eeg") for kind in kinds]
        if not stream.sfreq or stream.dtype == "string":
            raise ValueError(f"{self.name!r} holds markers; give it as --markers, not as --lsl.")
        info = mne.create_info(names, stream.sfreq, kinds, verbose="error")
        if self.info is None:
            self.info = info
        lacking = set(self.info["ch_names"]) - set(info["ch_names"])
        if lacking or info["sfreq"] != self.info["sfreq"]:
            warn("The stream came back with other channels or rate, and is ignored; restore them.")
            return
        self._picks = [info["ch_names"].index(name) for name in self.info["ch_names"]]
        units = header.get_channel_units() or blank
        self._factors = np.array([unit_factor(units[pick]) or np.nan for pick in self._picks])
        self._inlet = inlet

    def _scaled(self, data: np.ndarray, triggers: list[int]) -> np.ndarray:
        """Bring samples to SI units. A trigger has none, whatever the stream says."""
        self._factors[triggers] = 1
        unknown = np.isnan(self._factors)
        spread = np.median(np.nan_to_num(data[unknown]).std(axis=1)) if unknown.any() else 0
        if spread > 0:
            self._factors[unknown] = 1e-6 if spread > _NOT_VOLTS else 1
            if spread > _NOT_VOLTS:
                warn("The stream does not state its unit; by the signal's size it is taken as µV.")
        return data * np.nan_to_num(self._factors, nan=1)[:, None]

    def pull(self, triggers: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Give the new samples as (channels, times) in SI units, and their time stamps."""
        chunks, stamps, most = [], [], round(self.info["sfreq"])
        try:
            while self._inlet is not None:
                chunk, when = self._inlet.pull_chunk(timeout=0.0, max_samples=most)
                if len(when):
                    chunks.append(np.array(chunk[:, self._picks].T, float))
                    stamps.append(np.array(when))
                if len(when) < most:
                    break
        except RuntimeError:  # lost, which the caller sees as a stall
            self._inlet = None
        self._heard = time.monotonic() if chunks else self._heard
        self._reconnect()
        if not chunks:
            return np.empty((self.info["nchan"], 0)), np.empty(0)
        data = np.hstack(chunks)
        data = self._scaled(np.where(np.isfinite(data), data, np.nan), triggers)
        return data, np.concatenate(stamps)

    def _reconnect(self) -> None:
        """Follow an amplifier that restarts as a new stream of the same name, but no other."""
        named = [stream for stream in self._visible if stream.name == self.name]
        now = time.monotonic()
        ours = [stream for stream in named if stream.uid == self._uid]
        successors = []
        for stream in (stream for stream in named if stream.uid != self._uid):
            # One that has run beside ours is another amplifier.
            if self._heard - self._namesakes.setdefault(stream.uid, now) > _SILENCE:
                warn("A second stream has the same name, and is left out; give each its own name.")
            elif not ours or (stream.hostname, stream.source_id) == (self._host, self._source):
                successors.append(stream)
        lost = self._inlet is None
        successors = successors or (ours if lost else [])
        if len(successors) > 1:
            warn("Several streams have the lost one's name, so none is followed; stop the others.")
        elif successors and (lost or now - self._heard > _SILENCE):
            self._visible = []
            with contextlib.suppress(RuntimeError, TimeoutError, ValueError):
                self._open(successors[0])

    def _read_markers(self, inlet: Any, labels: list[str]) -> list[tuple[float, str]]:
        """Give a stream's new markers, on the amplifier's clock."""
        found = []
        for _ in range(_MOST_MARKERS):
            try:  # one at a time, so that a bad one takes no others with it
                value, stamp = inlet.pull_sample(timeout=0.0)
            except UnicodeDecodeError:
                warn("A marker is not UTF-8 text, and is left out; if it is a stimulus, rename it.")
                continue
            if stamp is None:
                break
            if labels:
                found += [(stamp, labels[channel]) for channel in np.flatnonzero(value)]
            else:
                found.append((stamp, value[0] if isinstance(value[0], str) else f"{value[0]:g}"))
        offset = 0.0
        # Two computers have two clocks.
        if found and inlet.get_sinfo(timeout=1).hostname != self._host and self._inlet:
            offset = inlet.time_correction(1) - self._inlet.time_correction(1)
        return [(stamp + offset, label) for stamp, label in found]

    def markers(self) -> list[tuple[float, str, bool]]:
        """Give each new marker's time stamp and label, and whether its stream is surely ours."""
        for stream in self._visible:
            if stream.name == self.name or stream.uid in self._markers:
                continue
            marks = stream.stype.lower() in (*_TRIGGERS, _ANNOTATIONS) and not self.wanted
            if stream.name == self.wanted or marks:
                ours = bool(self.wanted) or stream.name.startswith(self.name)
                with contextlib.suppress(RuntimeError, TimeoutError):
                    inlet = self._connect(stream)
                    labels = _channel_labels(inlet.get_sinfo(timeout=1))
                    self._markers[stream.uid] = inlet, ours, labels
        found = []
        for uid, (inlet, ours, labels) in list(self._markers.items()):
            try:
                markers = self._read_markers(inlet, labels)
            except (RuntimeError, TimeoutError):
                del self._markers[uid]
                self._senders = {key: other for key, other in self._senders.items() if other != uid}
                continue
            for stamp, label in markers:
                # Another stream's events under the same label would pass for stimuli.
                if self._senders.setdefault((label, ours), uid) == uid:
                    found.append((stamp, label, ours))
                else:
                    warn(
                        "Two streams send the same marker, and the later one is left out; name "
                        "the right one with --markers."
                    )
        if len(self._senders) > _MOST_MARKERS:  # labels that count up would fill the memory
            recent = {(label, ours) for _, label, ours in found}
            self._senders = {key: sender for key, sender in self._senders.items() if key in recent}
        return found

    def close(self) -> None:
        """Let go of all streams."""
        self._closed.set()
        self._thread.join()
        self._inlet, self._markers = None, {}
