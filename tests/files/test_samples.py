"""The public samples of each format, against what MNE, pyxdf and a plain line parser find in them."""

import json

import pytest

from realtime_cpd.errors import InputError
from stream.config.settings import Settings
from stream.config.settings_file import load_settings
from stream.inputs.open import open_recording
from stream.inputs.summary import summarize
from tests.files.writers import write_edf

# brain channels, rate, samples, markers
FOUND = {
    "xdf/clock_resets.xdf": (8, 100, 27815, 175),
    "xdf/dsi7_ssvep.xdf": (7, 300, 33002, 258),
    "xdf/gusbamp_p300.xdf": (16, 256, 19072, 74),
    "xdf/openbci_json_markers.xdf": (8, 250, 39076, 102),
    "edf/test.edf": (136, 512, 3072, 18),
    "edf/duplicate_channel_labels.edf": (3, 250, 2500, 0),
    "edf/test_edf_stim_channel.edf": (19, 128, 1228, 12),
    "edf/test_uneven_samp.edf": (2, 100, 11000, 0),
    "bdf/test.bdf": (66, 2048, 2048, 1),
    "bdf/test_bdf_stim_channel.bdf": (3, 500, 5000, 9),
    "brainvision/test.vhdr": (26, 1000, 7900, 13),
    "brainvision/testv2.vhdr": (28, 1000, 7900, 12),
    "brainvision/test_old_layout_latin1_software_filter.vhdr": (25, 250, 251, 1),
    "fif/test_ctf_comp_raw.fif": (274, 480, 241, 0),
    "fif/test_bin_raw.fif": (32, 1000, 7900, 10),
    "gdf/exoskeleton.gdf": (8, 256, 59040, 98),
    "openbci/OpenBCI-RAW-2016-07-21_17-46-29.txt": (8, 250, 7765, 0),
    "openbci/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt": (8, 250, 22490, 0),
    "brainflow/synthetic_board.csv": (16, 250, 2502, 0),
    "muselsl/n170_2018.csv": (4, 256, 6180, 28),
    "../flicker/muse/run-1.csv": (4, 256, 30732, 32),
}
REFUSED = {
    "xdf/minimal.xdf": "too short",
    "xdf/twochannel_string_marker.xdf": "too short",
    "xdf/empty_streams.xdf": "no samples",
    "xdf/liesl_duplicate_names.xdf": "ambiguous",
    "fif/exported4D_linux_raw.fif": "too short",
    "openbci/OpenBCI-RAW-2016-07-21_16-41-23.txt": "no samples",
    "openbci/SDconverted-2014-10-22_16-27-06.txt": "--sfreq",
    "mindmonitor/testmusemonitor.csv": "a row a second",
}


@pytest.mark.parametrize("name", FOUND)
def test_found(shared_data, name):
    summary = summarize(shared_data / "formats" / name, Settings())
    (signal,) = summary.signals
    assert (len(signal.channels), signal.sfreq, signal.n_samples, summary.n_markers) == FOUND[name]
    assert len(summary.trains) == (20 if "json_markers" in name else 0)


@pytest.mark.parametrize("name", REFUSED)
def test_refused(shared_data, name):
    with pytest.raises(InputError, match=REFUSED[name]):
        open_recording(shared_data / "formats" / name, Settings())


def test_openvibe_codes_give_the_trials_of_the_events_table(shared_data):
    codes = "33025=13,33026=21,33027=17,32779=start,32780=off"
    table = shared_data / "flicker" / "exoskeleton" / "sub-03_run-1_events.tsv"
    by_code, by_table = (
        summarize(shared_data / "formats" / "gdf" / "exoskeleton.gdf", settings).trains
        for settings in (load_settings(codes=codes), load_settings(events=table))
    )
    assert [train.stim_hz for train in by_code] == [train.stim_hz for train in by_table]
    assert [train.onset_s for train in by_code] == pytest.approx([t.onset_s for t in by_table], abs=0.01)


def test_info_command(rtcpd, tmp_path):
    write_edf(
        tmp_path / "a.edf", {"Oz..": [[1, 5] * 50] * 5, "ECG": [[0] * 100] * 5}, [(1, 2, "閃光 photic 12 Hz")]
    )
    found = json.loads(rtcpd("info", "a.edf", "--json").stdout)
    assert (
        found["signals"][0].items()
        >= {"type": "eeg", "sfreq": 100, "channels": ["Oz.."], "duration": 5}.items()
    )
    assert (found["markers"], found["trains"]) == (
        1,
        [{"onset": 1, "duration": 2, "stim_hz": 12, "condition": None}],
    )
    assert "1 x 12 Hz" in rtcpd("info", "a.edf").stdout
    refused = rtcpd("info", "b.edf")
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
