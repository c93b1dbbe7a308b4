"""What the reader must know first, and the settings."""

from collections.abc import Sequence

import tomli_w

from realtime_cpd.flicker.frames import FrameTiming
from realtime_cpd.preprocessing.grid import GRID_SFREQ, highest_usable_hz
from realtime_cpd.transforms.morlet_plan import widened_band
from stream.config.settings_file import dump_settings
from stream.feed.wording import length_text
from tools.reports import alpha_theta, page
from tools.reports.methods import band_text, methods_blocks, wavelets_text
from tools.reports.run.data import ReportData
from tools.reports.section import Section


def cautions(data: ReportData) -> list[str]:
    found = []
    if data.run.disk_was_full:
        found.append("The disk was full, so part of this run is lost. The report covers only what was saved.")
    elif not data.run.complete:
        found.append(
            "The run is still going, or was killed. The report covers only what was saved: a train that had "
            "not ended has no verdict, and the means may lack the last minute."
        )
    if sum(row["n_trials"] for row in data.conditions) > sum(own.n_trials for own in data.run.frequencies):
        found.append("The verdicts are those of trials.tsv. The figures and maps lack the last trials.")
    if not data.hops:
        found.append("The run ended before its first window was full.")
    elif left_out := data.left_out_s:
        places = ", ".join(f"{start:.0f} to {stop:.0f} s" for start, stop in left_out[:5])
        more = f" and {len(left_out) - 5} more" * (len(left_out) > 5)
        found.append(f"Only {_analysed_text(data)} were analysed. Left out: {places}{more}.")
    if data.run.trials is None and data.hops.has_stimulus:
        found.append(
            "This folder is of a release that gave no verdict on trials and frequencies. "
            "Replay the recording, or the folder if it holds raw.xdf, to get them."
        )
    if data.session is None:
        return found
    summary = data.session.summary
    if summary["simulated"]:
        found.append("The participant was simulated.")
    if summary["outcome"] != "completed":
        is_whole = data.run.complete and not data.run.disk_was_full
        found.append(
            f"The protocol was not completed ({summary['outcome']})."
            + " All data up to then is here." * is_whole
        )
    has_sound_feedback = "feedback" in summary["protocol"] and data.session.feedback.has_sound
    if has_sound_feedback and (problem := summary.get("audio_problem")):
        found.append(f"The feedback had no sound, in all or part of the session: {problem}.")
    if summary.get("timing_doubt") and data.session.named("train"):
        found.append(FrameTiming(summary["refresh_hz"], summary["timing_doubt"]).describe())
    return found


def settings_section(data: ReportData) -> Section:
    run, session = data.run, data.session
    engine = run.settings.engine
    facts = [
        ("Source", run.title),
        *[("Stimulus", f"from {table.name}") for table in [run.settings.stimulus.events] if table],
        ("Started", run.started),
        ("Length", length_text(data.length_s)),
        ("Analysed", _analysed_text(data)),
        *(("Signal", f"{len(s.channels)} channels at {s.sfreq:.5g} Hz") for s in run.signals),
        ("Window and hop", f"{engine.window_s:g} s, every {data.hop_s:g} s"),
        ("Band", band_text(_bands_hz(data))),
        ("False-alarm rate", f"{100 * engine.false_alarm_rate:g}% of windows"),
    ]
    folded = [page.details("All settings", [page.preformatted(dump_settings(run.settings))])]
    if session is not None:
        summary = session.summary
        refresh = f" at {summary['refresh_hz']:.2f} Hz" if "refresh_hz" in summary else ""
        facts += [
            ("Protocol", f"{summary['protocol']['name']}, seed {summary['seed']}"),
            ("Stimulator", summary["stimulator"] + refresh),
        ]
        folded.append(page.details("The protocol", [page.preformatted(tomli_w.dumps(summary["protocol"]))]))
    facts.append(("Versions", ", ".join(f"{name} {version}" for name, version in run.versions.items())))
    closing = page.paragraph("realtime-cpd is a research tool, not a medical device.")
    return Section("Methods", [*_methods(data), page.table(("Setting", "Value"), facts), *folded, closing])


def _analysed_text(data: ReportData) -> str:
    analysed_s = data.length_s - sum(stop - start for start, stop in data.left_out_s)
    return f"{analysed_s:.0f} s of {data.length_s:.0f} s"


def _bands_hz(data: ReportData) -> list[tuple[float, float]]:
    """The engine's band for each stimulus. It stays as it is in the rest after a train."""
    run = data.run
    max_hz = highest_usable_hz(min((signal.sfreq for signal in run.signals), default=GRID_SFREQ))
    episodes = data.hops.episodes
    stims_hz = {tuple(hz for hz, _ in own.tags) for n, own in enumerate(episodes) if own.tags or n == 0} or {
        ()
    }
    return [widened_band(run.settings.engine.band_hz, own_hz, max_hz) for own_hz in stims_hz]


def _methods(data: ReportData) -> Sequence[page.Markup]:
    engine = data.run.settings.engine
    model = (
        f"Windows of {engine.window_s:g} s, every {data.hop_s:g} s, were {'whitened, ' * engine.condition}"
        f"transformed by {wavelets_text(engine, _bands_hz(data))}, and decomposed by rank-2 coupled CP "
        "(C-SECSI; Naskovska et al., 2020)."
    )
    if engine.condition and engine.model == "driven" and data.hops.has_driven_term:
        model += (
            " A stimulus-locked term, with a free map and a slow envelope, was fitted and subtracted first."
        )
    if data.run.rhythms:
        model += f" {alpha_theta.METHOD}"
    reference = next((signal.reference for signal in data.run.signals if signal.reference), "")
    version = data.run.versions.get("realtime-cpd", "")
    return methods_blocks(
        version,
        engine.model_copy(update={"alpha_hz": data.hops.alpha_hz}),
        bool(data.run.trials),
        model,
        reference,
    )
