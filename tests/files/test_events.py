from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from realtime_cpd.errors import InputError
from realtime_cpd.signals import Stimulus
from stream.config.settings_file import load_settings
from stream.stimulus.events import read_events, read_trials


def table(tmp_path, text):
    (tmp_path / "events.tsv").write_text(text, encoding="utf-8")
    return tmp_path / "events.tsv"


@settings(max_examples=60)
@given(
    freqs=st.lists(st.sampled_from([None, 8.57, 13.0]), min_size=1, max_size=5),
    style=st.sampled_from([("\t", "."), ("\t", ","), (";", ","), (",", "."), ("  ", ".")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from([[], ["Événements, onset in seconds"], ["# run 1", ""]]),
    order=st.permutations(range(4)),
    case=st.sampled_from([str.lower, str.upper, str.title]),
)
def test_any_way_of_saving_gives_the_same_events(
    tmp_path_factory, freqs, style, encoding, newline, title, order, case
):
    expected = [Stimulus(1.25 + 6 * n, stim_hz, 4.5) for n, stim_hz in enumerate(freqs)]
    rows = [[case(name) for name in ("onset", "duration", "stim_hz", "trial_type")]]
    rows += [
        [str(s.onset_s), "4.5", str(s.stim_hz or case("n/a")), '"é, or; so"'] for s in reversed(expected)
    ]
    lines = [style[0].join(row[column].replace(".", style[1]) for column in order) for row in rows]
    path = tmp_path_factory.mktemp("events") / "events.tsv"
    path.write_bytes(newline.join(title + lines).encode(encoding))
    labelled = [replace(row, condition="é, or; so") for row in expected]
    assert read_events(path) == [
        own if own.stim_hz else row for own, row in zip(labelled, expected, strict=True)
    ]
    assert read_trials(path) == labelled[::-1]


def test_a_row_without_a_frequency_ends_only_an_open_train(tmp_path):
    path = table(tmp_path, "onset,duration,stim_hz\n1,4,10\n1,0,n/a\n2,0,n/a\n6,n/a,12 Hz\n9,1,n/a\n")
    assert read_events(path) == [Stimulus(1, 10, 4), Stimulus(6, 12), Stimulus(9, None, 1)]


def test_without_stim_hz_the_rows_are_markers(tmp_path):
    path = table(tmp_path, "onset\tduration\ttrial_type\tvalue\n1\t4\tleft\t1\n6\t3\t12Hz\t2\n")
    assert read_events(path, load_settings(codes="left=7")) == [
        Stimulus(1, 7, 4, condition="left"),
        Stimulus(6, 12, 3, condition="12Hz"),
    ]


def test_a_clinical_photic_test(shared_data):
    trains = read_events(shared_data / "formats" / "events" / "clinical_photic_events.tsv")
    assert [(train.onset_s, train.stim_hz) for train in trains] == [
        (3.797, 5),
        (23.836, 10),
        (43.809, 15),
        (63.872, 20),
    ]
    assert [train.duration_s for train in trains] == pytest.approx([10] * 4, abs=0.25)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no column named onset"),
        ("onset (ms),stim_hz\n1000,10\n", "no column named onset"),
        ("onset,duration (ms),stim_hz\n1,4000,10\n", "in seconds"),
        ("onset,duration,stim_hz\nms,ms,Hz\n1000,4000,10\n", "line 2: onset is 'ms'"),
        ("onset,stim_hz\n", "no events"),
        ("onset,stim_hz\n1,ten\n", "line 2: stim_hz is 'ten'"),
        ("onset,stim_hz\n1,10\n2,440\n", "line 3: stim_hz is 440"),
        ("onset,stim_hz\n1,5,10\n", "3 cells under 2 headings"),
        ("onset,stim_hz\n1700000000,10\n", "clock time"),
        ("onset,stim_hz\n" + "".join(f"1,{hz}\n" for hz in range(10, 19)), "more than 8 frequencies"),
        ("onset,duration,stim_hz\n1,-4,10\n", "duration is -4"),
        ("onset,duration,value\n1,4,10\n", "--codes"),
    ],
)
def test_refusals_name_their_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_events(table(tmp_path, text))
