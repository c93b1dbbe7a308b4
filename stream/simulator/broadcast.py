"""Sends a simulated run over LSL, at the pace of the clock."""

import time

from stream.lsl.library import local_clock
from stream.lsl.outlets import Outlet
from stream.simulator.follower import Follower
from stream.simulator.scenario import Scenario
from stream.simulator.source import SimulatedSource

_PACKET_S = 0.02


class Broadcast:
    """Opens the outlets. After `begin`, each call of `send_next` waits for one packet's time and sends it.

    Above a `speed` of 1 the stamps run ahead of the clock, and the receiver gets more than it may manage.
    """

    def __init__(self, scenario: Scenario, speed: float = 1.0) -> None:
        self.source = source = SimulatedSource(scenario, _PACKET_S)
        self._speed = speed
        pairs = zip(source.streams, source.faults, strict=True)
        self._twins = [Outlet(spec) for spec, faults in pairs if faults.twin]
        self._outlets: dict[int, Outlet] = {}
        self._open_and_withdraw()
        self._follower = Follower(scenario.follow, source.participant) if scenario.follow else None

    @property
    def is_following(self) -> bool:
        return self._follower is not None and self._follower.is_connected

    def has_consumers(self) -> bool:
        return all(outlet.has_consumers() for outlet in self._outlets.values())

    def begin(self) -> float:
        """Returns the LSL time of the first sample."""
        self.source.start_clock(local_clock())
        return self.source.origin_s

    def send_next(self) -> bool:
        """False once the scenario is over."""
        source = self.source
        due_s = source.origin_s + (source.participant.time_s + _PACKET_S) / self._speed
        time.sleep(max(0.0, due_s - local_clock()))
        if self._follower:
            self._follower.apply_markers(source.origin_s)
        chunks = source.read()
        if chunks is None:
            return False
        self._open_and_withdraw()
        for chunk in chunks:
            if chunk.stream in self._outlets:
                self._outlets[chunk.stream].push_chunk(chunk.samples, chunk.stamps)
        return True

    def close(self) -> None:
        if self._follower:
            self._follower.close()
        for outlet in [*self._outlets.values(), *self._twins]:
            outlet.close()

    def _open_and_withdraw(self) -> None:
        for index, faults in enumerate(self.source.faults):
            if faults.is_out(self.source.participant.time_s):
                # Dropped without a flush, as when the sender crashes.
                self._outlets.pop(index, None)
            elif index not in self._outlets:
                self._outlets[index] = Outlet(self.source.streams[index])
