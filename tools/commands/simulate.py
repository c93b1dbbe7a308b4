"""`rtcpd simulate`."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from tools import options

if TYPE_CHECKING:
    from stream.simulator.scenario import Scenario


class MarkerStyle(StrEnum):
    json = "json"
    text = "text"
    flashes = "flashes"
    none = "none"


def command(
    preset: Annotated[
        str,
        Option(metavar="NAME", help="paper, small (both with MEG), eeg64, eeg32, eeg19, eeg8, eeg4 or eeg1."),
    ] = "paper",
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Write a recording, its events and the truth in place of streaming."),
    ] = None,
    duration: options.Duration = None,
    seed: Annotated[int, Option(help="Another seed is another head and other noise.")] = 0,
    stim_freq: Annotated[
        str,
        Option(
            metavar="HZ,HZ",
            help="Frequencies of the trains, taken in turn; 12+15 for two at once; 'none' for rest.",
        ),
    ] = "10,12,5.5,8",
    flashes: Annotated[int, Option(help="Flashes in a train.")] = 40,
    trains: Annotated[int, Option(help="Trains at each frequency before the next.")] = 1,
    rest: Annotated[float, Option(metavar="S", help="Rest between trains.")] = 4.0,
    condition: Annotated[
        list[str] | None,
        Option(metavar="LABEL=GAIN", help="Show each train also under this label, such as attended=1.3."),
    ] = None,
    alpha_freq: options.AlphaFreq = None,
    trait: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Such as response_gain=0; may be repeated.")
    ] = None,
    fault: Annotated[
        list[str] | None,
        Option(metavar="STREAM.NAME=VALUE", help="Such as meg.drift_ppm=100; may be repeated."),
    ] = None,
    sfreq: Annotated[
        float | None, Option(metavar="HZ", help="Sampling rate in place of the preset's.")
    ] = None,
    mixed: Annotated[bool, Option("--mixed", help="Send MEG and EEG in one stream.")] = False,
    marker_style: Annotated[MarkerStyle, Option(help="How the trains are announced.")] = MarkerStyle.json,
    follow: Annotated[
        str | None, Option(metavar="NAME", help="Respond to the stimuli on this marker stream instead.")
    ] = None,
    name: Annotated[str, Option(help="Start of the streams' and the files' names.")] = "sim",
    local: options.Local = False,
) -> None:
    """Publish a simulated participant over LSL, or write one to a file."""
    from stream.simulator.assignments import parse_conditions, parse_faults, parse_traits
    from stream.simulator.export import write_recording
    from stream.simulator.scenario import Scenario, TrainPlan
    from stream.simulator.traits import CLEAR_GAIN
    from tools.number_lists import parse_groups

    freqs_hz = () if stim_freq.lower() == "none" else parse_groups(stim_freq, "--stim-freq")
    scenario = Scenario(
        preset=preset,
        seed=seed,
        traits=parse_traits(
            [
                f"response_gain={CLEAR_GAIN}",
                *(trait or []),
                *([] if alpha_freq is None else [f"alpha_hz={alpha_freq}"]),
            ]
        ),
        schedule=TrainPlan(freqs_hz, trains, flashes, rest, conditions=parse_conditions(condition or [])),
        duration_s=duration,
        sfreq=sfreq,
        name=name,
        mixed=mixed,
        marker_style=marker_style.value,
        faults=parse_faults(fault or []),
        follow=follow,
    )
    if out is None:
        _publish(scenario, local)
    else:
        print("Wrote", *write_recording(scenario, out), sep="\n  ")


def _publish(scenario: "Scenario", local: bool) -> None:
    from contextlib import closing, suppress

    from stream.lsl.library import confine_to_this_machine
    from stream.simulator.publisher import Broadcast

    if local:
        confine_to_this_machine()
    with suppress(KeyboardInterrupt), closing(Broadcast(scenario)) as broadcast:
        for spec in broadcast.source.streams:
            size = "markers" if spec.is_text else f"{len(spec.channels)} channels at {spec.sfreq:g} Hz"
            print(f"Publishing {spec.name}: {size}")
        if scenario.follow:
            print(f"Following the stimuli on {scenario.follow}, whenever it is there")
        print("Ctrl-C stops.", flush=True)
        broadcast.begin()
        n_told = 0
        while broadcast.send_next():
            flickers = broadcast.source.participant.flickers
            for flicker in flickers[n_told:]:
                print(f"{flicker.onset_s:8.1f} s  flicker at {flicker.stim_hz:g} Hz", flush=True)
            n_told = len(flickers)
