"""A decoder of your own: the power at each target's frequency, against the frequencies around it.

rtcpd decode FILE --events FILE.tsv --decoder examples/own_decoder.py:PeakDecoder,adaptive
rtcpd speller --layout 4 --simulate HI --decoder examples/own_decoder.py:PeakDecoder
"""

import numpy as np


class PeakDecoder:
    def __init__(self, setup):
        self.sfreq = setup.sfreq
        self.freqs_hz = np.array([target.freq_hz for target in setup.targets])

    def scores(self, epoch):
        """One number for each target; the highest wins. `epoch.samples` is (time, channel)."""
        times_s = np.arange(len(epoch.samples)) / self.sfreq
        steps_hz = np.arange(-2, 3) / (len(times_s) / self.sfreq)
        probes_hz = self.freqs_hz[:, None] + steps_hz
        waves = np.exp(-2j * np.pi * probes_hz[..., None] * times_s)
        power = np.sum(np.abs(waves @ epoch.samples) ** 2, axis=-1)
        return power[:, 2] / power[:, [0, 1, 3, 4]].mean(axis=1)
