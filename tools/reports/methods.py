"""A methods paragraph with the settings that were used, for a paper to start from."""

from collections.abc import Iterable, Sequence

from realtime_cpd.bands import USUAL_MAINS_HZ, alpha_band, theta_band
from realtime_cpd.settings import EngineSettings
from tools.reports import page

_MOST_BANDS_LISTED = 3
REFERENCES = (
    "Fisher RA (1932). Statistical Methods for Research Workers, 4th edition. Oliver and Boyd.",
    "Holm S (1979). A simple sequentially rejective multiple test procedure. Scandinavian Journal of "
    "Statistics 6, 65-70.",
    "Naskovska K, Lau S, Korobkov AA, Haueisen J, Haardt M (2020). Coupled CP decomposition of simultaneous "
    "MEG-EEG signals for differentiating oscillators during photic driving. Frontiers in Neuroscience 14, "
    "261.",
)


def methods_blocks(
    version: str, engine: EngineSettings, has_trials: bool, model: str, reference: str
) -> Sequence[page.Markup]:
    """`model` is the sentences about the decomposition, which differs between a run and an analysis."""
    text = f"The data were analysed with realtime-cpd {version}. {reference_text(reference)}"
    text += _trials_text(engine) * has_trials + model
    return [page.paragraph(text), *map(page.note, REFERENCES if has_trials else REFERENCES[-1:])]


def band_text(bands_hz: Iterable[tuple[float, float]]) -> str:
    """The wavelet bands that were used, which follow the stimulus and end where the signals do."""
    texts = [
        f"{low_hz:.3g} to {high_hz:.4g} Hz"
        for low_hz, high_hz in sorted(set(bands_hz), key=lambda band: band[1] - band[0])
    ]
    if len(texts) <= _MOST_BANDS_LISTED:
        return " or ".join(texts) + ", depending on the stimulus" * (len(texts) > 1)
    return f"between {texts[0]} and {texts[-1]}, depending on the stimulus"


def wavelets_text(engine: EngineSettings, bands_hz: Iterable[tuple[float, float]]) -> str:
    return f"{engine.n_freqs} Morlet wavelets of {engine.n_cycles:g} cycles ({band_text(bands_hz)})"


def reference_text(reference: str) -> str:
    """A sentence on the setting `reference`, or none where the EEG was taken as recorded."""
    if reference in ("", "auto", "recorded"):
        return ""
    target = "the average of its good channels" if reference == "average" else f"the mean of {reference}"
    return f"The EEG was first re-referenced to {target}; bipolar channels were left as recorded. "


def notches_text(engine: EngineSettings) -> str:
    """A clause on the mains filter, with its leading comma. Empty without one."""
    if sorted(engine.mains_hz) == list(USUAL_MAINS_HZ):
        return ", with a notch at the mains frequency where the file stated it or the signal showed it"
    return f", with notches at {' and '.join(f'{hz:g}' for hz in engine.mains_hz)} Hz" * bool(engine.mains_hz)


def _trials_text(engine: EngineSettings) -> str:
    alpha, theta = ("{:.3g} to {:.3g} Hz".format(*band(engine.alpha_hz)) for band in (alpha_band, theta_band))
    return (
        "Signals were resampled to 200 Hz and high-passed at 0.7 Hz"
        + notches_text(engine)
        + "; faulty channels and artefacts were left out. "
        "Each train was tested for a line of constant phase at the stimulus frequency and its harmonics, "
        "against the person's own background spectrum, and without the lines of any stimulus shown with it. "
        "For each frequency and condition, the trials' p-values were "
        "combined (Fisher, 1932), and the consistency of their phases was tested by a multichannel Rayleigh "
        "test. The smaller p-value was doubled, adjusted over these rows (Holm, 1979), and compared with "
        f"{engine.false_alarm_rate:g}. Alpha ({alpha}, posterior channels) and theta ({theta}, all channels) "
        "were measured in segments of up to 2 s before and during each train, after regressing out "
        "sinusoids at the stimulus's harmonics. The after-effect is the locked activity in the 0.45 s after "
        "the offset, less that before the onset, in units of the steady response. "
    )
