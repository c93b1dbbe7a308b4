"""Stamps as senders give them, beside the true times."""

import numpy as np

from stream.clock.model import ClockModel


def true_times(sfreq, duration_s, start_s=1000.0):
    return start_s + np.arange(round(sfreq * duration_s)) / sfreq


def chunk_jitter(times, rng, jitter_s, chunk=10):
    """Each chunk's stamps are off together, as when only its last sample is stamped."""
    return times + np.repeat(rng.normal(0, jitter_s, len(times) // chunk + 1), chunk)[: len(times)]


def bursts(times, rng, burst):
    """Each burst is stamped sample by sample on arrival."""
    index = np.arange(len(times))
    last = np.minimum(index // burst * burst + burst - 1, len(times) - 1)
    return times[last] + rng.uniform(0, 0.002, len(times))[last] + 1e-6 * (index - last)


def repair_times(stamps, sfreq):
    """A time for each stamp of a whole recording."""
    clock = ClockModel(sfreq)
    return np.concatenate([clock.repair(stamps), clock.flush()])
