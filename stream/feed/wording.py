"""The words and colours for results, shared by the window, the terminal view and the report. No Qt here."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from realtime_cpd.condition_results import FrequencyResult
from realtime_cpd.detection.p_values import state_thresholds
from realtime_cpd.detection.parameters import DRIVEN_P_VALUE
from realtime_cpd.results import Component, Feedback, HarmonicResponse, HopResult, Rhythm, Tag, TrialResult
from realtime_cpd.units import amount_text
from realtime_cpd.viz.colours import RESPONSE
from stream.feed.messages import Health, StreamHealth
from stream.text.printable import listed

# The states without a response are grey, so that each colour keeps one meaning.
STATE_COLOURS = {
    "entrained": RESPONSE,
    "intrinsic": "#59616B",
    "none": "#59616B",
    "artifact": "#D55E00",
    "gap": "#CC79A7",
}
HIDDEN = "hidden in a blind session"
_STATE_WORDS = {"entrained": "ENTRAINED", "artifact": "ARTIFACT", "gap": "NO DATA"}
_WHY_NO_VERDICT = {
    "artifact": "A blink, muscle or an electrode disturbs the signal.",
    "gap": "Samples are missing from the newest seconds.",
}
_PEAK_TOLERANCE = 0.15
_MOST_LISTED = 8


def clock_text(seconds: float) -> str:
    minutes, rest = divmod(max(0, round(seconds)), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{rest:02}" if hours else f"{minutes}:{rest:02}"


def length_text(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


def evidence_text(result: HopResult) -> str:
    if result.stim_hz is None:
        return "No stimulus"
    parts = (
        f"{tag.stim_hz:.4g} Hz" + ("" if tag.p_value is None else f", {_p_text(tag.p_value)}")
        for tag in result.tags
    )
    return f"Stimulus {'; '.join(parts)}"


def frequencies_text(freqs_hz: Iterable[float]) -> str:
    *others, last = names = [f"{hz:.4g}" for hz in freqs_hz]
    if len(names) > _MOST_LISTED:
        return f"{len(names)} frequencies from {names[0]} to {last} Hz"
    return f"{', '.join(others)} and {last} Hz" if others else f"{last} Hz"


def _p_text(p_value: float) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


def state_word(result: HopResult) -> str:
    """What is known about the response, in a word or two. The person's own rhythms have their own lines."""
    if result.state in _STATE_WORDS:
        return _STATE_WORDS[result.state]
    if result.stim_hz is None:
        return "NO STIMULUS"
    return "NOT TESTED" if all(tag.p_value is None for tag in result.tags) else "NOT DETECTED"


def verdict_text(result: HopResult, stimulus: str = "flicker") -> str:
    """The meaning of `state_word`, as a sentence. `stimulus` is what the stimulus is called."""
    if result.state in _WHY_NO_VERDICT:
        return _WHY_NO_VERDICT[result.state]
    if not (tags := result.tags):
        return f"No {stimulus} is known to be on."
    tested = [tag for tag in tags if tag.p_value is not None]
    meant = [tag for tag in tags if tag.entrained] or tested or tags
    named = f"the {frequencies_text(tag.stim_hz for tag in meant)} {stimulus}"
    if result.state == "entrained":
        return f"The brain follows {named}."
    return f"No response to {named} is seen." if tested else f"No test of {named} so far."


def reason_text(result: HopResult, false_alarm_rate: float | None) -> str:
    """The p-value beside the threshold that applies to it, or why there is none."""
    if result.state in _WHY_NO_VERDICT:
        return "There is no verdict until that has passed."
    if result.stim_hz is None:
        return "Markers, an events table or the operator tell when it is."
    if len(result.tags) > 1 and false_alarm_rate:
        enter = state_thresholds(false_alarm_rate)[0]
        return (
            f"Each of the {len(result.tags)} stimuli has its own test, and is entrained from p < {enter:.2g}."
        )
    if result.p_value is None:
        return "The test needs more clean signal, or a frequency that it can test."
    if false_alarm_rate is None:
        return f"{_p_text(result.p_value)}."
    enter, stay = state_thresholds(false_alarm_rate)
    if result.state != "entrained":
        return f"{_p_text(result.p_value)}. ENTRAINED needs p < {enter:.2g}."
    if result.p_value < enter:
        return f"{_p_text(result.p_value)}, below the threshold of {enter:.2g}."
    if result.p_value < stay:
        return f"{_p_text(result.p_value)}. It was below {enter:.2g}, and holds while below {stay:.2g}."
    return f"{_p_text(result.p_value)}. ENTRAINED ends if it stays above {stay:.2g}."


def shown_rhythm(result: HopResult, name: str) -> Rhythm | None:
    """The window's `alpha` or `theta`, unless its numbers describe background or an artefact."""
    rhythm = result.rhythms[name]
    return rhythm if rhythm.present and result.state not in _WHY_NO_VERDICT else None


def rhythm_text(result: HopResult, name: str, units: Mapping[str, str]) -> str:
    """The frequency, amplitude and SNR of `alpha` or `theta`, or that there is none."""
    if rhythm := shown_rhythm(result, name):
        size = amount_text(rhythm.amplitude or 0.0, units.get(next(iter(rhythm.maps), ""), "a.u."))
        return f"{rhythm.freq_hz:.1f} Hz, {size}, SNR {rhythm.snr_db:z.0f} dB"
    if result.state in _WHY_NO_VERDICT or result.rhythms[name].freq_hz is None:
        return "not measured"
    return "none rises above the background"


def terms(result: HopResult) -> list[Component]:
    """The decomposition's own terms: the intrinsic ones, and what the blind model took for a response."""
    others = (c for c in result.components if c is not result.driven and c not in result.intrinsic)
    return [*result.intrinsic, *others]


def _term_name(component: Component, freqs_hz: np.ndarray) -> str:
    """A term whose spectrum peaks away from its frequency is given none, lest label and picture disagree."""
    peak_hz = freqs_hz[component.spectrum.argmax()]
    if component.label == "other" and abs(peak_hz / component.freq_hz - 1) > _PEAK_TOLERANCE:
        return "no single rhythm"
    return f"{component.label} {component.freq_hz:.2f} Hz"


def term_text(number: int, component: Component | None, freqs_hz: np.ndarray) -> str:
    """The heading of one of `terms`."""
    if component is None:
        return f"Term {number}: none"
    text = f"Term {number}: {_term_name(component, freqs_hz)}"
    if component.alpha_fraction is not None and component.label != "other":
        text += f" ({component.alpha_fraction:.2f} of alpha)"
    return f"{text}, weight {component.weight:.2f}" + ", within 5% of f or 2f" * component.recruited


def found_harmonics(result: HopResult) -> list[HarmonicResponse]:
    """The harmonics that hold a response, first that of `driven`. None unless the state is `entrained`."""
    if result.driven is None:
        return []
    driven_hz = result.driven.freq_hz
    harmonics = next(tag.harmonics for tag in result.tags if tag.entrained)
    nearest_first = sorted(harmonics, key=lambda harmonic: abs(harmonic.freq_hz - driven_hz))
    return nearest_first[:1] + [h for h in nearest_first[1:] if h.p_value < DRIVEN_P_VALUE]


def _amplitude_text(amplitude: float, unit: str) -> str:
    """The correction for noise can take all of a weak response's amplitude."""
    return amount_text(amplitude, unit) if amplitude > 0 else "amplitude in the noise"


def harmonic_texts(harmonic: HarmonicResponse, units: Mapping[str, str]) -> tuple[str, ...]:
    """Its frequency in hertz, its amplitude in the first sensor type that has one, its SNR and its phase."""
    kind, amplitude = next(iter(harmonic.amplitude.items()))
    return (
        f"{harmonic.freq_hz:.2f}",
        amount_text(amplitude, units.get(kind, "a.u.")) if amplitude > 0 else "in the noise",
        f"{round(harmonic.snr_db)} dB",
        f"{round(math.degrees(harmonic.phase))}°",
    )


def tag_texts(tag: Tag, units: Mapping[str, str]) -> tuple[str, ...]:
    """A tag's frequency, and its response's amplitude, SNR and p-value, as far as there are any."""
    if tag.p_value is None or tag.leading is None:
        return f"{tag.stim_hz:.4g}", "not tested"
    _, amplitude, snr, _ = harmonic_texts(tag.leading, units)
    size = f"{amplitude} {harmonic_suffix(tag.leading)}".rstrip() if tag.entrained else "not found"
    return (
        f"{tag.stim_hz:.4g}",
        size,
        snr * tag.entrained,
        _p_text(tag.p_value).removeprefix("p ").removeprefix("= "),
    )


def response_text(result: HopResult, units: Mapping[str, str]) -> str:
    if found := found_harmonics(result):
        shown = found[0]
        freq, _, snr, phase = harmonic_texts(shown, units)
        sizes = ", ".join(
            _amplitude_text(size, units.get(kind, "a.u.")) for kind, size in shown.amplitude.items()
        )
        which = f" (harmonic {shown.harmonic})" if shown.harmonic > 1 else ""
        return f"{freq} Hz{which}, {sizes}, SNR {snr}, phase {phase}"
    if result.state in ("artifact", "gap"):
        return "no verdict"
    if result.stim_hz is None:
        return "no stimulus"
    tested_hz = [tag.stim_hz for tag in result.tags if tag.p_value is not None]
    return f"none found at {frequencies_text(tested_hz)}" if tested_hz else "not tested"


def why_no_response(result: HopResult) -> str:
    if result.state in ("artifact", "gap"):
        return _WHY_NO_VERDICT[result.state]
    if result.stim_hz is None:
        return "No stimulus is known to be on."
    if result.p_value is None:
        return "Too little clean data so far, or no harmonic that can be tested."
    return "Nothing that is locked to the stimulus stands out from the noise."


def harmonic_suffix(result: TrialResult | FrequencyResult | HarmonicResponse) -> str:
    """Names the harmonic whose SNR and amplitude the result gives, unless that is the first."""
    number = result.harmonic or 1
    return f"at {number}f" if number > 1 else ""


def _measures_text(result: TrialResult | FrequencyResult) -> str:
    """Without a response the amplitude may be noise, and is left out."""
    parts = [result.verdict.replace("_", " ")]
    if result.verdict == "entrained" and result.amplitude is not None and result.snr_db is not None:
        size = (
            f"{_amplitude_text(result.amplitude, result.unit or 'a.u.')} {harmonic_suffix(result)}".rstrip()
        )
        parts += [size, f"SNR {round(result.snr_db)} dB"]
    return ", ".join(parts if result.p_value is None else [*parts, _p_text(result.p_value)])


def trial_text(trial: TrialResult) -> str:
    name = f"{trial.stim_hz:.4g} Hz" + f" ({trial.condition})" * bool(trial.condition)
    return f"{name} {_measures_text(trial)}" + (f" ({trial.reason})" if trial.reason else "")


def last_trial_text(trial: TrialResult, false_alarm_rate: float | None) -> str:
    """A trial's verdict, with the threshold beside its p-value."""
    has_threshold = false_alarm_rate is not None and trial.p_value is not None
    return trial_text(trial) + (f" (threshold {false_alarm_rate:g})" if has_threshold else "")


def disagreement_text(trial: TrialResult, was_entrained: bool | None) -> str:
    """Why a trial's verdict differs from the state that was shown during its train. Empty if they agree."""
    if was_entrained in (None, trial.verdict == "entrained"):
        return ""
    if was_entrained:
        why = "ENTRAINED showed during it. That word judges only the newest seconds, and lingers"
    else:
        why = "ENTRAINED did not show during it. That word judges only the newest seconds, more strictly"
    return f"{why}; this verdict weighs the whole train."


def condition_text(condition: FrequencyResult) -> str:
    trials = f"{condition.n_entrained} of {condition.n_trials} trials entrained"
    undecided = f", {condition.n_undecided} undecided" if condition.n_undecided else ""
    caution = (
        f". Caution: {condition.caution}" if condition.caution and condition.verdict == "entrained" else ""
    )
    return f"{condition.name} {_measures_text(condition)}; {trials}{undecided}{caution}"


def feedback_texts(feedback: Feedback, unit: str) -> dict[str, str]:
    return {
        "entrainment": f"{feedback.entrainment:.2f}",
        "alpha": amount_text(feedback.alpha, unit),
        "theta": amount_text(feedback.theta, unit),
        "theta/alpha": f"{feedback.theta_alpha_ratio:.2f}",
    }


def bad_channels_text(faults: Mapping[str, str], limit: int = 12) -> str:
    return listed([f"{name} ({fault})" for name, fault in faults.items()], limit)


def _stream_text(stream: StreamHealth) -> str:
    text = f"{stream.name}: {stream.state}"
    if stream.sfreq:
        text += f", {stream.sfreq:.5g} Hz"
    if stream.lost_samples or stream.gaps:
        text += f", samples lost: {stream.lost_samples}, gaps: {stream.gaps}"
    return text


def health_text(health: Health) -> str:
    timing = f"lag {1000 * health.lag_s:.0f} ms, {health.hop_ms:.1f} ms a hop"
    if health.skipped_hops:
        timing += f", hops skipped: {health.skipped_hops}"
    return "  |  ".join([*map(_stream_text, health.streams), timing])
