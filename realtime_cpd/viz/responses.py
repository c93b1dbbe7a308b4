"""Figures of the response at each stimulation frequency. Each is None where it would be empty."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from realtime_cpd.condition_results import FrequencyResult
from realtime_cpd.estimates import Estimate
from realtime_cpd.sensors import FEWEST_FOR_AVERAGE_REFERENCE
from realtime_cpd.signals import Signal, channels_by_type, is_reference_open
from realtime_cpd.units import readable_unit, sensor_units
from realtime_cpd.viz.colours import ALPHA, RESPONSE, THETA
from realtime_cpd.viz.figures import GREY, SENSOR_NAMES, draw_field_map, label_axes, panel_grid

MAX_PANELS = 15
EFFECT_LABELS = (
    "Alpha amplitude change (dB)",
    "Alpha frequency shift (Hz)",
    "Theta amplitude change (dB)",
    "Theta frequency shift (Hz)",
    "Map correlation with alpha (r)",
    "After-effect (cycles)",
)
_DARK = "#333333"
STIMULUS_LABEL = "Stimulation frequency (Hz)"


def spectra_figure(results: Sequence[FrequencyResult]) -> Figure | None:
    """Power during and before the trains, with the SNR written at each harmonic."""
    if not (shown := _clearest([result for result in results if result.spectrum.size])):
        return None
    figure, panels = panel_grid(len(shown), 3, {1: 7.0, 2: 5.2, 4: 5.2}.get(len(shown), 3.6), 2.8)
    factor, unit = readable_unit(float(np.sqrt(np.median(shown[0].spectrum))) * 10, shown[0].unit)
    for axes, result in zip(panels, shown, strict=True):
        freqs_hz, power = result.spectrum_hz, factor**2 * result.spectrum
        if result.baseline_spectrum.size:
            axes.plot(freqs_hz, factor**2 * result.baseline_spectrum, color="#aaaaaa", lw=1, label="before")
        axes.semilogy(freqs_hz, power, color=_DARK, lw=1, label="during the trains")
        for line in result.harmonics:
            line_hz = line.harmonic * (result.response_hz or result.stim_hz)
            if line.snr_db is not None and (is_near := np.abs(freqs_hz - line_hz) < 0.5).any():
                top = (line_hz, power[is_near].max())
                mark, colour = ("▼", RESPONSE) if line.is_detected else ("▽", GREY)
                axes.annotate(mark, top, color=colour, ha="center", va="bottom", fontsize=11)
                axes.annotate(
                    f"{line.snr_db:.1f} dB", top, (0, 14), textcoords="offset points", ha="center", fontsize=8
                )
        axes.set(xlim=(0, freqs_hz[-1]), ylim=(max(power.min() / 2, np.median(power) / 300), 8 * power.max()))
        axes.set_title(
            f"{_name_among(result, results)}: {result.verdict.replace('_', ' ')}",
            fontsize=10,
            parse_math=False,
        )
        label_axes(axes, "Frequency (Hz)", f"Power ({unit}²/Hz)")
    _legend(figure, panels)
    return figure


def maps_figure(results: Sequence[FrequencyResult], signals: Sequence[Signal]) -> Figure | None:
    """The map of every detected harmonic, or of each frequency's clearest where they would be too many."""
    groups, units = channels_by_type(tuple(signals)), sensor_units(signals)
    shown = _clearest([result for result in results if result.verdict == "entrained"])
    maps = [(r, line, kind) for r in shown for line in r.harmonics for kind in line.maps]
    if len(maps) > MAX_PANELS:
        maps = [(result, line, kind) for result, line, kind in maps if line is result.leading]
    if not maps:
        return None
    figure, panels = panel_grid(len(maps), 5, 2.2, 2.0)
    for axes, (result, line, kind) in zip(panels, maps, strict=True):
        values = line.maps[kind]
        if (
            kind == "eeg"
            and is_reference_open(signals)
            and np.isfinite(values).sum() >= FEWEST_FOR_AVERAGE_REFERENCE
        ):
            values = values - np.nanmean(values)
            values *= np.sign(values[np.nanargmax(np.abs(values))])
        draw_field_map(axes, values, groups[kind], units[kind])
        name = "fundamental" if line.harmonic == 1 else f"harmonic {line.harmonic}"
        own = _name_among(result, results)
        title = (",\n" if "(" in own else ", ").join((own, name))
        axes.set_title(title + f"\n{SENSOR_NAMES[kind]}" * (len(groups) > 1), fontsize=10, parse_math=False)
    return figure


def tuning_figure(results: Sequence[FrequencyResult], alpha_hz: float | None) -> Figure | None:
    """Amplitude and SNR of each frequency's leading harmonic, with its single trials."""
    if not (shown := [result for result in results if result.amplitude is not None]):
        return None
    figure, panels = panel_grid(2, 2, 5.2, 3.2)
    factor, unit = readable_unit(max(result.amplitude or 0 for result in shown), shown[0].unit)
    trials = [
        (result.stim_hz, *measures)
        for result in shown
        if (line := result.leading)
        for measures in zip(line.trial_amplitudes, line.trial_snrs_db, strict=True)
    ]
    singles = np.array(trials, float).reshape(-1, 3) * (1, factor, 1)
    means = np.array([(r.stim_hz, r.amplitude, r.snr_db) for r in shown], float) * (1, factor, 1)
    errors = factor * np.array([result.amplitude_error for result in shown], float)
    is_entrained = np.array([result.verdict == "entrained" for result in shown])
    panels[0].errorbar(means[:, 0], means[:, 1], errors, fmt="none", color=RESPONSE, capsize=3)
    for column, (axes, name) in enumerate(
        zip(panels, (f"Amplitude ({unit})", "SNR (dB)"), strict=True), start=1
    ):
        axes.plot(singles[:, 0], singles[:, column], ".", color="#aaaaaa", label="single trials", zorder=1)
        for own, face, label in (
            (is_entrained, RESPONSE, "entrained"),
            (~is_entrained, "white", "not detected"),
        ):
            if own.any():
                axes.plot(
                    means[own, 0], means[own, column], "o", color=RESPONSE, mfc=face, label=label, zorder=3
                )
        _mark_alpha(axes, alpha_hz)
        label_axes(axes, STIMULUS_LABEL, name)
    has_conditions = len({result.stim_hz for result in shown}) < len(shown)
    for result, point in zip(shown, means[:, :2], strict=True):
        is_harmonic = result.verdict == "entrained" and (result.harmonic or 1) > 1
        notes = [result.condition or ""] * has_conditions + [f"{result.harmonic}f"] * is_harmonic
        panels[0].annotate(", ".join(notes), point, (6, -3), textcoords="offset points", parse_math=False)
    panels[0].set_ylim(bottom=0)
    _legend(figure, panels)
    return figure


def _effects(result: FrequencyResult) -> Iterator[Estimate | None]:
    """In the order of EFFECT_LABELS."""
    for effect in (result.alpha, result.theta):
        yield from (effect.change_db, effect.shift_hz) if effect else (None, None)
    yield from (result.map_similarity, result.after_effect_cycles)


def effects_figure(results: Sequence[FrequencyResult], alpha_hz: float | None) -> Figure | None:
    """What the trains did to the person's own rhythms, with intervals, against the stimulation frequency."""
    points = {
        label: [(result.stim_hz, list(_effects(result))[n]) for result in results]
        for n, label in enumerate(EFFECT_LABELS)
    }
    return intervals_figure(points, STIMULUS_LABEL, alpha_hz)


def intervals_figure(
    points: Mapping[str, Sequence[tuple[float, Estimate | None]]], x_label: str, alpha_at: float | None
) -> Figure | None:
    """A panel for each measure that has any estimate, by the label of its axis."""
    if not (points := {label: own for label, own in points.items() if any(estimate for _, estimate in own)}):
        return None
    figure, panels = panel_grid(len(points), 2, 5.0, 2.7)
    for axes, (label, own) in zip(panels, points.items(), strict=True):
        colour = {"Alpha": ALPHA, "Theta": THETA, "After-effect": RESPONSE}.get(label.split()[0], _DARK)
        x, value, low, high = np.transpose([(x, e.value, e.low, e.high) for x, e in own if e])
        axes.errorbar(x, value, np.maximum((value - low, high - value), 0), fmt="o", color=colour, capsize=3)
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.update_datalim([(x, 0) for x, _ in own])
        _mark_alpha(axes, alpha_at)
        label_axes(axes, x_label, label)
    _legend(figure, panels)
    return figure


def _name_among(result: FrequencyResult, results: Sequence[FrequencyResult]) -> str:
    """The result's name, with its condition only if the others have a different one."""
    is_labelled = any(other.condition != result.condition for other in results)
    return result.name if is_labelled else f"{result.stim_hz:.4g} Hz"


def _clearest(results: Sequence[FrequencyResult]) -> list[FrequencyResult]:
    kept = sorted(results, key=lambda result: result.p_value or 1)[:MAX_PANELS]
    return sorted(kept, key=lambda result: result.stim_hz)


def _mark_alpha(axes: Axes, alpha_hz: float | None) -> None:
    if alpha_hz:
        axes.axvline(alpha_hz, color=ALPHA, linestyle="--", linewidth=1, label="alpha frequency")
    axes.margins(x=0.1)


def _legend(figure: Figure, panels: Sequence[Axes]) -> None:
    entries = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if entries:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=4, frameon=False)
