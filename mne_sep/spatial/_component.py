"""The mix of channels that shows one component best. Arrays only."""

from dataclasses import dataclass

import numpy as np

from .. import model
from ..protocols import Component, Protocol, generator_of, group_of
from ..recording import Channel, Derivation, Sweeps, expected_field, placed_picks, rebuild, spread

#: The gain is measured on each of so many parts of the sweeps, with a filter from the rest.
_FOLDS = 5
#: The noise is sampled at so many latencies of each sweep.
_LATENCIES = 24
#: The weight of the noise of all frequencies, beside that in the band of the response. It
#: keeps the filter from buying a quiet band with loud slow waves.
_BROAD = 0.2


@dataclass(frozen=True, eq=False)
class ComponentFilter:
    """Weights and pattern over the channels ``picks``, in µV or its like."""

    window: model.Window
    picks: list[int]
    weights: np.ndarray
    #: The component's field, which is 1 in ``derivation``.
    pattern: np.ndarray
    derivation: Derivation
    latency: float
    #: The component's height in the average, with its polarity.
    height: float
    side: str | None
    #: Whether there is a response at all, beyond noise.
    found: bool
    gain: float
    #: The average of all channels, with noisy sweeps weighted down.
    mean: np.ndarray

    @property
    def vector(self) -> np.ndarray:
        """The weights of all the sweeps' channels."""
        full = np.zeros(len(self.window.sweeps.names))
        full[self.picks] = self.weights
        return full


def filter_picks(sweeps: Sweeps, cortical: bool, picked: bool) -> list[int]:
    """Choose the channels of the head, or for a lower level those that are not known to be."""
    channels, stored = sweeps.channels, sweeps.stored
    if picked:
        return list(range(len(channels)))
    wanted = [channel.on_head for channel in channels]
    if not cortical:
        wanted = [not ch.on_head or (ch.source == "type" and ch.site != "meg") for ch in channels]
    picks = np.flatnonzero(wanted).tolist()
    # Derivations repeat what the recorded channels hold.
    derived = stored.derived if stored else set()
    recorded = [pick for pick in picks if channels[pick].name not in derived]
    return recorded if len(recorded) > 1 else picks or list(range(len(channels)))


class _Samples:
    """Each sweep's field at the component's latency, and samples of its noise."""

    def __init__(self, space: model.SensorSpace, latency: float, component: Component) -> None:
        sweeps, grid = space.window.sweeps, space.window.grid
        # One peak alone, since the next one has another field.
        latencies = np.append(latency, space.latencies[spread(len(space.latencies), _LATENCIES)])
        peaks = component.polarity * model.bumps(grid.times, latencies, component.width)
        matched = model.unit_rows(space.average.white(peaks)) @ space.average.matrix
        #: The output for a peak of height 1.
        self.response = float(matched[0] @ peaks[0])
        points = np.eye(len(grid.times))[spread(len(grid.times), _LATENCIES)] - 1 / len(grid.times)
        filters = np.vstack([matched, points])
        filters -= filters.mean(axis=1, keepdims=True)
        outputs = model.filter_outputs(sweeps, grid, filters, space.picks)
        self.weights, self.fields = space.weights, outputs[..., 0]
        noise = outputs - np.average(outputs, axis=0, weights=self.weights)
        noise *= np.sqrt(self.weights / self.weights.mean())[:, None, None]
        self.band, broad = noise[..., 1 : len(matched)], noise[..., len(matched) :]
        own, wide = self.band.var(axis=(0, 2)), broad.var(axis=(0, 2))
        share = np.sqrt(_BROAD * np.median(own[wide > 0] / wide[wide > 0]))  # not the reference
        self.noise = np.concatenate([self.band, share * broad], axis=2)

    def fit(self, used: np.ndarray, expected: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Give the weights and the field from some of the sweeps."""
        samples = np.hstack(list(self.noise[used][spread(len(used), 600)]))
        whitener = model.channel_whitener(samples, samples.shape[1] / 3)
        error = np.sqrt(np.mean((whitener @ self.band[used[:200]]) ** 2) / len(used))
        field = np.average(self.fields[used], axis=0, weights=self.weights[used] + 1e-12)
        white_expected = None if expected is None else whitener @ expected
        trusted = model.trusted_field(whitener @ field, error, white_expected)
        return model.spatial_filter(whitener, field, trusted), np.linalg.pinv(whitener) @ trusted

    def gain(self, reference: np.ndarray, expected: np.ndarray | None) -> float:
        """Give a sweep's signal-to-noise ratio against a derivation's, on held-out sweeps."""
        every = np.arange(len(self.fields))
        ratios = []
        for held in np.array_split(every, _FOLDS):
            mixes = np.array([self.fit(np.setdiff1d(every, held), expected)[0], reference])
            field = np.average(self.fields[held], axis=0, weights=self.weights[held] + 1e-12)
            signal = mixes @ field
            ratios.append(signal / np.sqrt(((mixes @ self.band[held]) ** 2).mean(axis=(0, 2))))
        filtered, plain = np.mean(ratios, axis=0)
        return float(filtered / abs(plain))


def _as_mix(derivation: Derivation, sweeps: Sweeps, channels: list[Channel]) -> np.ndarray | None:
    """Give a derivation as weights of some of the channels, if they can make it."""
    parts = [sweeps.channels[sweeps.names.index(name)] for name, _ in derivation.weights]
    made = [rebuild(part, channels) for part in parts]
    if any(weights is None for weights in made):
        return None
    return np.array([weight for _, weight in derivation.weights]) @ np.array(made)


def fit_component_filter(
    sweeps: Sweeps,
    protocol: Protocol,
    side: str | None,
    name: str | None,
    *,
    picked: bool = False,
    validate: bool = False,
) -> ComponentFilter:
    """Fit the filter at the latency that the one model gives the component."""
    group, component = group_of(protocol, name)
    response = model.fit_response(sweeps, protocol, side, as_template=True)
    window = model.Window(sweeps, protocol, group)
    if not len(window.clear) or window.clear[-1] < component.latency:
        raise ValueError(f"The epochs do not cover the {component.name}; cut longer ones.")
    picks = filter_picks(sweeps, window.is_cortical, picked)
    space, derivation = model.SensorSpace(window, picks), None
    finding = next((finding for finding in response.findings if finding.group == group), None)
    found_in = finding.measurements if finding else []
    named = [own for own in found_in if own.derivation.name not in model.FILTER_NAMES]
    measured = named[0] if named else None
    best = found_in[0].peaks[group.index(component)] if found_in else None
    if best is not None and best.found:
        latency, found = best.latency, True
    else:
        start, stop = component.window
        inside = (space.latencies >= start) & (space.latencies <= stop)
        at, found = space.field_peak(inside, blind=False)
        # Where derivations could show the cortex, only the model can tell it from a far field.
        found = found and not (window.is_cortical and measured)
        latency = space.latencies[at] if found else component.latency
    samples = _Samples(space, latency, component)
    channels, expected = [sweeps.channels[pick] for pick in picks], None
    generator = generator_of(component) if component is protocol.components[0] else None
    if generator and response.side and len(placed_picks(channels)) == len(picks):
        expected = expected_field(channels, generator, response.side)
    weights, field = samples.fit(np.arange(len(sweeps.data)), expected)
    reference = None
    if measured is not None:
        derivation = measured.derivation
        reference = _as_mix(derivation, sweeps, channels)
    if derivation is None or reference is None or not abs(reference @ field) > 0:
        top = int(np.abs(field).argmax())
        derivation = Derivation.of(channels[top], 1 if field[top] > 0 else -1)
        reference = np.eye(len(picks))[top]
    reference = derivation.sign * reference
    pattern = field / (reference @ field)
    height = component.polarity * abs(reference @ field) / samples.response
    if finding and finding.present and measured and derivation is measured.derivation:
        amplitude = measured.peaks[group.index(component)].amplitude
        height = amplitude / sweeps.unit_of(derivation) if np.isfinite(amplitude) else height
    return ComponentFilter(
        window=window,
        picks=picks,
        weights=weights / (weights @ pattern),
        pattern=pattern,
        derivation=derivation,
        latency=float(latency),
        height=float(height),
        side=response.side,
        found=found,
        gain=samples.gain(reference, expected) if validate else np.nan,
        mean=np.tensordot(space.weights / space.weights.sum(), sweeps.data, 1),
    )
