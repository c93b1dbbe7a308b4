"""The methods of a neurofeedback study, as far as the program knows them, by the CRED-nf checklist."""

from realtime_cpd.bands import alpha_band, theta_band
from realtime_cpd.session.feedback import ADAPTING_S, HOLD_S, POINT_EVERY_S
from stream.experiments.session.allocation import BLOCK_SIZE
from stream.experiments.session.held_sources import FITTED_SHARE
from stream.experiments.session.record import SessionRecord
from stream.experiments.session.steps import feedback_instruction
from stream.sinks.run_folder import Run
from tools.reports import page
from tools.reports.findings import count_text
from tools.reports.methods import notches_text

_REFERENCE = (
    "Ros T, Enriquez-Geppert S, Zotev V et al. (2020). Consensus on the reporting and experimental design of "
    "clinical and cognitive-behavioural neurofeedback studies (CRED-nf checklist). Brain 143, 1674-1685."
)
_LEFT_TO_YOU = (
    "Numbers in brackets are items of the CRED-nf checklist. The program cannot know these, so add them "
    "yourself: pre-registration and sample size (1a, 1b), whether raters were blind and everybody stayed so "
    "(2c, 2d), standard care (2e), psychosocial factors and the strategies used (3a, 3c), your reasons for "
    "the schedule (4b), the amplifier and cap (4e), behavioural outcomes, and where the data is shared."
)


def feedback_methods(run: Run, session: SessionRecord) -> list[page.Markup]:
    """The same words for both arms of a blind trial."""
    parts = (_control, _schedule, _feature, _presentation)
    text = " ".join(part(run, session) for part in parts)
    return [page.paragraph(text), page.note(_LEFT_TO_YOU), page.note(_REFERENCE)]


def _control(run: Run, session: SessionRecord) -> str:
    if session.summary["sham"] is None:
        return "The feedback was real, and the operator knew this (2a, 2b)."
    sham = "a replay of an earlier session's feedback that froze at the participant's own artefacts"
    if not session.is_blind:
        return f"The feedback was sham, {sham}. The operator knew this (2a, 2b)."
    how = (
        f"Each participant was allocated once, at random and in permuted blocks of {BLOCK_SIZE},"
        if session.was_allocated
        else "A coin allocated each session"
    )
    return (
        f"{how} to real feedback or to sham, {sham} (2a). The program showed the arm to neither the "
        "participant nor the operator (2b)."
    )


def _schedule(run: Run, session: SessionRecord) -> str:
    config = session.feedback
    rule = (
        f"adapted so that {config.reward_share:.0%} of the last clean {ADAPTING_S:g} s lay beyond it"
        if config.threshold == "adaptive"
        else f"was fixed so that {config.reward_share:.0%} of the baseline lay beyond it"
    )
    inhibits = " or ".join(f"{low:g} to {high:g} Hz" for low, high in config.inhibit_hz)
    return (
        f"A baseline of {config.baseline_s:g} s was followed by {count_text(config.blocks, 'block')} "
        f"of {config.block_s:g} s, {config.block_gap_s:g} s apart, with eyes {config.eyes}. Moving the value "
        f"{config.direction} past a threshold was rewarded. The threshold {rule}. "
        + f"Reward was withheld while {inhibits} was in its highest {config.inhibit_share:.0%}. "
        * bool(inhibits)
        + f"A point was given for {HOLD_S:g} s of unbroken reward, at most every {POINT_EVERY_S:g} s (4b)."
    )


def _feature(run: Run, session: SessionRecord) -> str:
    config, engine = session.feedback, run.settings.engine
    alpha, theta = (
        "{:.3g} to {:.3g} Hz".format(*band(session.summary["alpha_hz"])) for band in (alpha_band, theta_band)
    )
    value = {
        "alpha": f"the amplitude of alpha ({alpha})",
        "theta": f"the amplitude of theta ({theta})",
        "theta_alpha_ratio": f"the amplitude of theta ({theta}) over that of alpha ({alpha})",
        "entrainment": "the strength of the response to the flicker",
        "band": f"the amplitude from {config.name}",
    }[config.value]
    signals = " and ".join(f"{len(s.channels)} channels at {s.sfreq:.5g} Hz" for s in run.signals)
    return (
        f"Signals ({signals}) were processed by realtime-cpd {run.versions.get('realtime-cpd', '')} (4e). "
        "They were resampled to 200 Hz and high-passed at 0.7 Hz"
        + notches_text(engine)
        + ". Faulty channels were left out, and the feedback froze during artefacts and gaps (3d). "
        f"The trained value was {value}.{_source(session)} "
        f"The value was updated every {engine.hop_s:g} s, smoothed with a time "
        f"constant of {config.smoothing_s:g} s, and scaled by the baseline's median and spread (4a, 4d)."
    )


def _source(session: SessionRecord) -> str:
    config, summary = session.feedback, session.summary
    if not config.source_names:
        return ""
    if not summary.get("sources"):
        return " Each band was read through a spatial filter that kept adapting."
    data = (
        "an earlier session's baseline"
        if summary["sources_reused"]
        else f"the baseline's first {FITTED_SHARE:.0%}"
    )
    site = f", aimed beneath {config.site}" if config.site else ""
    return (
        f" Each band was read through one spatial filter{site}, which was fitted on {data} and then held. "
        "Only the baseline after that fit scaled the value."
    )


def _presentation(run: Run, session: SessionRecord) -> str:
    config = session.feedback
    forms = [
        "a disc that grew with it and turned green on reward" * (session.summary["stimulator"] != "led"),
        "a tone that rose with it and grew louder on reward, with a bell for each point" * config.has_sound,
    ]
    shown = " and as ".join(filter(None, forms)) or "nothing, as the participant was simulated"
    flicker = (
        f", over flicker at {config.flicker_fraction:g} times the alpha frequency"
        if config.flicker_fraction
        else ""
    )
    instruction = " ".join(feedback_instruction(config).split())
    return f'It was presented as {shown}{flicker} (4c). The instruction was: "{instruction}" (3b).'
