import csv
import dataclasses
import json
import re

import numpy as np
import pytest

from realtime_cpd.errors import InputError
from realtime_cpd.results import HarmonicResponse, TrialResult
from realtime_cpd.signals import Channel, Signal
from stream.config.settings import Settings
from stream.experiments.session.record import read_session
from stream.experiments.session.training import load_sham
from stream.feed.messages import ActionTaken, AddNote, Notice, Started
from stream.sinks.run_writer import RunWriter
from tests.gui.fakes import make_result
from tests.promises.lists import assert_kept, stored_fields
from tests.session.desk import TRAINS, Desk
from tests.session.test_feedback import train
from tools.reports.run.build import write_report

NAMES = ("<script>alert(1)</script>", "=1+1", "$\\bad$")
SIGNALS = (Signal(250.0, tuple(Channel(name) for name in NAMES)),)


def write_run(folder, results):
    writer = RunWriter(folder, Settings(), "test")
    writer.begin(Settings(), None)
    for update in (Started(NAMES[0], SIGNALS, 4.0), Notice("warning", NAMES[0]), *results):
        writer.write(update)
    writer.close()


def rows(page, name):
    with (page.parent / f"{name}.tsv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_a_folder_from_before_alpha_and_theta_still_reports(tmp_path):
    write_run(tmp_path, [make_result(SIGNALS)])
    for name in ("run.json", "windows.jsonl"):
        record = json.loads((tmp_path / name).read_bytes())
        del record["rhythms"]
        (tmp_path / name).write_text(json.dumps(record) + "\n")
    page, _ = write_report(tmp_path)
    assert "did not track alpha and theta" in page.read_text() and not (page.parent / "rhythms.tsv").exists()


def test_a_replays_report_adds_up_and_keeps_users_text_as_text(tmp_path):
    rest = make_result(SIGNALS, ids=(1,), bad_channels={"=1+1": "flat"})
    lit = make_result(SIGNALS, ids=(1,), state="entrained", stim_hz=10.0)
    phases = [rest] * 40 + [make_result(SIGNALS, ids=(1,), state="none", stim_hz=10.0)] * 20 + [lit] * 60
    write_run(tmp_path, [dataclasses.replace(r, time=4 + n / 20) for n, r in enumerate(phases)])
    page, findings = write_report(tmp_path)
    html = page.read_text()
    assert "<script" not in html and "&lt;script&gt;" in html
    assert set(re.findall(r'(?:src|href)="(.{5})', html)) == {"data:", '#top"', "#part"}
    times_s = {(row["stimulus"], row["state"]): float(row["time_s"]) for row in rows(page, "states")}
    assert {key: s for key, s in times_s.items() if s} == {
        ("off", "intrinsic"): 2,
        ("on", "none"): 1,
        ("on", "entrained"): 3,
    }
    assert rows(page, "response")[0]["entrained_percent"] == "75"
    assert list(rows(page, "channel_quality")[1].values()) == ["'=1+1", "eeg", "33.3", "flat"]
    assert "Alpha was not measured at rest." in html
    assert findings[0].endswith("with 4.5 a.u. at 10.2 Hz. No clear theta rose above the background.")
    alpha, theta = (list(row.values())[:7] for row in rows(page, "rhythms"))
    assert alpha == ["alpha", "120", "100", "10.2", "4.5", "a.u.", "12.3"]
    assert theta == ["theta", "120", "0", *["n/a"] * 4]
    assert {row["rhythm"] for row in rows(page, "rhythm_maps")} == {"alpha"}
    with pytest.raises(InputError, match="never overwritten"):
        write_report(tmp_path, page.parent)


def test_a_blind_report_gives_the_own_outcome_and_hides_the_condition(tmp_path, monkeypatch):
    train(tmp_path / "real", lambda time_s: 6.0)
    monkeypatch.setattr("secrets.randbits", lambda n: 1)
    sham = load_sham(tmp_path / "real", blind=True)
    train(tmp_path / "blind", lambda time_s: 11.0, sham)
    write_run(tmp_path / "blind", [make_result(SIGNALS, ids=())])
    page, _ = write_report(tmp_path / "blind")
    blocks = rows(page, "feedback_blocks")
    assert [(row["block"], row["condition"], row["median"]) for row in blocks] == [
        ("1", "blind", "11"),
        ("2", "blind", "11"),
    ]
    assert float(blocks[1]["change_percent"]) == pytest.approx(100, abs=3)
    assert "(sham)" not in page.read_text() and "No stimulus" not in page.read_text()
    assert list(blocks[0]).index("condition") == 8  # where the first release had it
    unblinded, _ = write_report(tmp_path / "blind", unblind=True)
    assert (
        unblinded.parent.name == "report-2" and rows(unblinded, "feedback_blocks")[0]["condition"] == "sham"
    )
    assert json.loads((page.parent / "feedback_blocks.json").read_text())["version"] == 1


@pytest.mark.promises
def test_amplitudes_are_sorted_by_contrast_without_the_train_that_was_cut(tmp_path):
    desk = Desk(tmp_path, stimulation=TRAINS | {"contrast": [0.25, 1]})
    desk.runner.begin(10.0, warning_confirmed=True)
    desk.wait(4)
    desk.runner.pause()
    desk.runner.resume()
    desk.wait(70)
    desk.writer.close()
    trials = []
    for line in read_session(tmp_path).named("train"):
        size = line["contrast"] * line["stim_hz"] if line["complete"] else 99.0
        harmonic = HarmonicResponse(
            1, line["stim_hz"], 0.5, {"eeg": size}, 0.0, 0.0, {}, np.empty(0), np.empty(0)
        )
        verdict = "entrained" if size > 5 else "not_detected"
        trials.append(
            TrialResult(
                line["time"], 4.0, line["stim_hz"], verdict, None, 0.5, 0.0, size, "µV", harmonics=(harmonic,)
            )
        )
    write_run(tmp_path, [make_result(SIGNALS, ids=()), *trials, ActionTaken(3.0, AddNote(NAMES[0]))])
    page, findings = write_report(tmp_path)
    assert_kept("contrast", [line for line in stored_fields(page.parent) if line.startswith("contrast")])
    cells = [(r["stim_hz"], r["contrast"], r["n_trials"], r["amplitude"]) for r in rows(page, "contrast")]
    assert cells == [
        ("8", "0.25", "2", "2"),
        ("8", "1", "2", "8"),
        ("10", "0.25", "2", "2.5"),
        ("10", "1", "2", "10"),
    ]
    assert "Entrained trials by contrast: 0 of 4 at 0.25, 4 of 4 at 1." in findings
    assert rows(page, "actions")[0]["description"].endswith(NAMES[0]) and "<script" not in page.read_text()


def test_a_folder_without_a_run_is_refused(tmp_path):
    with pytest.raises(InputError, match="give the folder of a run"):
        write_report(tmp_path)
