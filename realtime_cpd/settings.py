"""Settings of the engine."""

from typing import Literal, Self

from pydantic import Field, model_validator

from realtime_cpd.signals import Modality
from realtime_cpd.validation import StrictModel

MAX_CHANNELS = 1024
MIN_SFREQ, MAX_SFREQ = 40.0, 20_000.0
MAX_BAND_HZ = 85.0
QUICK_FEEDBACK_S = 0.01


class EngineSettings(StrictModel):
    """How windows are cut, decomposed and judged.

    Each field is a key under `[engine]` in a settings file, and `rtcpd settings` prints what it means.

    Examples
    --------
    >>> EngineSettings(window_s=2, alpha_hz=10.5).hop_s
    0.05
    """

    window_s: float = Field(default=4.0, ge=1, le=60, description="Length of the sliding window, in seconds.")
    hop_s: float = Field(
        default=0.05, ge=0.005, le=60, description="Time between results, in seconds (rounded to 5 ms)."
    )
    band_hz: tuple[float, float] = Field(
        default=(1000 / 265, 1000 / 66),
        description="Lowest and highest wavelet frequency. Widens to hold the stimulus and its double.",
    )
    n_freqs: int = Field(default=200, ge=8, le=1000, description="Number of wavelet frequencies.")
    n_cycles: float = Field(default=7.0, ge=3, le=15, description="Cycles in each Morlet wavelet.")
    condition: bool = Field(
        default=True, description="Whiten against the background. false gives the paper's plain pipeline."
    )
    model: Literal["driven", "blind"] = Field(
        default="driven",
        description="driven: fit the response first, and decompose the rest. blind: decompose everything.",
    )
    feedback_bands_hz: tuple[tuple[float, float], ...] = Field(
        default=(), max_length=8, description="Further bands to measure for feedback, each [low, high]."
    )
    quick_feedback: bool = Field(
        default=False, description="Also give the feedback values every 10 ms, sooner and a little noisier."
    )
    false_alarm_rate: float = Field(
        default=0.02, gt=0, le=0.5, description="Share of windows without a response that may be entrained."
    )
    alpha_hz: float | None = Field(
        default=None,
        ge=6,
        le=15,
        description="Individual alpha frequency. Without it the bands assume 10 Hz.",
    )
    mains_hz: tuple[float, ...] = Field(
        default=(50.0, 60.0),
        description="Mains frequencies, which are notched and are never evidence. With [50, 60], only the "
        "one that the file states or the signal shows.",
    )
    feedback_sites: tuple[str, ...] = Field(
        default=(),
        description='For each of feedback_bands_hz, the electrode beneath which to measure, or "".',
    )
    modality: Modality = Field(
        default="visual",
        description="The stimulated sense: visual, auditory or somatosensory. It says where on the head a "
        "response is expected.",
    )

    @model_validator(mode="after")
    def _check_band_and_hop(self) -> Self:
        for low, high in (self.band_hz, *self.feedback_bands_hz):
            if not (low >= 1 and low + 1 <= high <= MAX_BAND_HZ):
                raise ValueError(
                    f"the band {low:g} to {high:g} Hz cannot be used: give the lower edge first, "
                    f"at least 1 Hz apart, between 1 and {MAX_BAND_HZ:g} Hz"
                )
        if self.feedback_sites and len(self.feedback_sites) != len(self.feedback_bands_hz):
            raise ValueError(
                f"there are {len(self.feedback_sites)} feedback_sites for {len(self.feedback_bands_hz)} "
                'feedback_bands_hz: give one for each band, and "" for a band without a site'
            )
        if self.hop_s > self.window_s:
            raise ValueError(
                f"the hop ({self.hop_s:g} s) is longer than the window ({self.window_s:g} s): shorten the hop"
            )
        return self
