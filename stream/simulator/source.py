"""A simulated run as a `Source`: raw streams and their faults, without sockets and as fast as it is read."""

from collections import deque

import numpy as np

from realtime_cpd.signals import Signal, Stimulus
from stream.simulator.faults import FaultyLink
from stream.simulator.scenario import MarkerStyle, Scenario
from stream.source import Chunk, RawChannel, StreamSpec
from stream.stimulus.markers import stop_marker, train_marker

_DECLARED = {"eeg": ("EEG", "microvolts"), "mag": ("MAG", "femtotesla")}
_STREAM_TYPES = {"eeg": "EEG", "meg": "MEG", "meeg": "MEG"}


class SimulatedSource:
    """Each read gives the next `chunk_s`. Sound stamps are `origin_s` plus the time since the first sample.

    `stimuli` holds the trains that have begun, and `participant` the rest of the ground truth.
    """

    def __init__(self, scenario: Scenario, chunk_s: float = 0.02, origin_s: float = 1000.0) -> None:
        self.participant = scenario.participant()
        self.stimuli: list[Stimulus] = []
        self._scenario = scenario
        self._chunk_s = chunk_s
        signals = self.participant.signals
        self._parts = scenario.signal_parts
        self._is_mixed = self._parts == ["meeg"]
        if self._is_mixed:
            signals = (Signal(signals[0].sfreq, signals[0].channels + signals[1].channels),)
        self.streams = [self._signal_spec(*pair) for pair in zip(self._parts, signals, strict=True)]
        if scenario.has_markers:
            self._parts.append("markers")
            self.streams.append(self._spec("markers", "Markers", 0.0, (RawChannel("marker"),)))
        self.faults = [scenario.faults_of(part) for part in self._parts]
        self._n_sent = [0] * len(signals)
        self._trains = iter(()) if scenario.follow else scenario.schedule.trains()
        self._next_train: Stimulus | None = next(self._trains, None)
        self._markers: deque[tuple[float, str]] = deque()
        self.start_clock(origin_s)

    def start_clock(self, origin_s: float) -> None:
        """Set the time of the first sample, before the first read."""
        self.origin_s = origin_s
        self._links = [
            FaultyLink(index, faults, origin_s, np.random.default_rng([self._scenario.seed, 1, index]))
            for index, faults in enumerate(self.faults)
        ]

    def read(self, timeout_s: float = 0.0) -> list[Chunk] | None:
        step_s = self._chunk_s
        if self._scenario.duration_s is not None:
            step_s = min(step_s, self._scenario.duration_s - self.participant.time_s)
        if step_s < 1e-6:
            return None
        now_s = self.participant.time_s + step_s
        self._begin_trains(now_s)
        packets = self._signal_packets(step_s)
        if self._scenario.has_markers:
            packets.append(self._marker_packet(now_s))
        chunks = [link.send(*packet, now_s) for link, packet in zip(self._links, packets, strict=True)]
        # Markers go first, as they have the shorter way.
        return [chunk for chunk in reversed(chunks) if chunk is not None]

    def close(self) -> None:
        self._markers.clear()

    def _signal_spec(self, part: str, signal: Signal) -> StreamSpec:
        channels = tuple(RawChannel(c.name, *_DECLARED[c.type], c.position) for c in signal.channels)
        sfreq = self._scenario.faults_of(part).declared_sfreq
        return self._spec(part, _STREAM_TYPES[part], signal.sfreq if sfreq is None else sfreq, channels)

    def _spec(self, part: str, kind: str, sfreq: float, channels: tuple[RawChannel, ...]) -> StreamSpec:
        name = f"{self._scenario.name}-{part}"
        return StreamSpec(name, kind, sfreq, channels, part == "markers", f"rtcpd-simulator-{name}")

    def _begin_trains(self, now_s: float) -> None:
        while (train := self._next_train) and train.onset_s < now_s:
            self.participant.see(train, self._scenario.schedule.conditions.get(train.condition or "", 1.0))
            self.stimuli.append(train)
            true_hz = self.participant.flickers[-1].true_hz
            markers = _train_markers(train, true_hz, self._scenario.marker_style)
            self._markers = deque(sorted(dict.fromkeys([*self._markers, *markers]), key=lambda own: own[0]))
            self._next_train = next(self._trains, None)

    def _signal_packets(self, step_s: float) -> list[tuple[np.ndarray, np.ndarray]]:
        blocks = self.participant.advance(step_s)
        packets = []
        for index, samples in enumerate([np.hstack(blocks)] if self._is_mixed else blocks):
            numbers = self._n_sent[index] + np.arange(len(samples))
            packets.append((samples, numbers / self.participant.true_sfreqs[index]))
            self._n_sent[index] += len(samples)
        return packets

    def _marker_packet(self, now_s: float) -> tuple[np.ndarray, np.ndarray]:
        due = []
        while self._markers and self._markers[0][0] < now_s:
            due.append(self._markers.popleft())
        return np.array([text for _, text in due], object)[:, None], np.array([time_s for time_s, _ in due])


def _train_markers(train: Stimulus, true_hz: float, style: MarkerStyle) -> list[tuple[float, str]]:
    assert train.stim_hz is not None and train.duration_s is not None
    offset_s = train.onset_s + train.duration_s
    if style == "flashes":
        n_flashes = round(train.duration_s * train.stim_hz)
        return [(train.onset_s + flash / true_hz, "flash") for flash in range(n_flashes)]
    if style == "text":
        return [(train.onset_s, f"PHOTO {train.stim_hz:g}Hz"), (offset_s, "PHOTO OFF")]
    if style == "json":
        return [
            (train.onset_s, train_marker(train.stim_hz, train.duration_s, train.condition)),
            (offset_s, stop_marker()),
        ]
    return []
