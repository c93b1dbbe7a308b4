import csv
import json
import os
import shutil
import subprocess

import numpy as np
import pytest
from rich.console import Console

from realtime_cpd.condition_results import FrequencyResult, HarmonicResult
from realtime_cpd.errors import InputError
from realtime_cpd.offline.options import AnalysisOptions
from stream.config.settings import Settings
from stream.files.sidecars import sidecar
from stream.sinks.tables import read_table
from stream.sinks.trial_tables import condition_row
from tests.analysis.conftest import TwoSources
from tools.analysis import workers
from tools.analysis.discovery import find_recordings
from tools.analysis.group_figure import components_figure, people_figure
from tools.analysis.report import study_findings
from tools.analysis.results import Study
from tools.analysis.store import Store
from tools.analysis.study import run_study
from tools.evaluation.benchmarks.study import loopback_cluster


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    """A BIDS tree of two people, and a third whose file is broken."""
    root = tmp_path_factory.mktemp("bids")
    (root / "dataset_description.json").write_text("{}")
    (root / "participants.tsv").write_text(
        "participant_id\talpha_hz\nsub-01\t10\nsub-02\t12.5\nsub-03\tn/a\n"
    )
    for number, freqs_hz in ((1, (7.0, 5.0)), (2, (7.0,))):
        base = root / f"sub-0{number}" / "eeg" / f"sub-0{number}_task-flicker"
        TwoSources(freqs_hz, number).save(
            base.with_name(base.name + "_eeg.fif"), base.with_name(base.name + "_events.tsv")
        )
    base.with_name(base.name + "_channels.tsv").write_text("name\tstatus\nFp1\tbad\nFp2\tgood\n")
    (root / "sub-03_eeg.fif").write_bytes(b"no recording")
    return root


@pytest.fixture(scope="module")
def finished(tree, rtcpd_command, tmp_path_factory):

    folder = tmp_path_factory.mktemp("study")
    (folder / "stream.py").write_text("raise SystemExit('the user\\'s own module')")
    command = [*rtcpd_command, "analyze", tree, "--out", "out", "--jobs", "2"]
    return folder / "out", subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600)


def study(paths, out, **options):
    scheduler = options.pop("scheduler", None)
    return run_study(paths, out, Settings(), AnalysisOptions(**options), Console(quiet=True), 1, scheduler)


def test_a_study_lists_both_rhythms_and_resumes_one_that_had_none(finished, tree, tmp_path):
    out = shutil.copytree(finished[0], tmp_path / "out")
    rows = read_table(out / "rhythms.tsv")
    assert [(row["subject"], row["rhythm"]) for row in rows] == [
        (subject, name) for subject in ("sub-01", "sub-02") for name in ("alpha", "theta")
    ]
    older = out / "recordings" / "sub-01_task-flicker_eeg" / "summary.json"
    summary = json.loads(older.read_bytes())
    del summary["rhythms"]
    older.write_text(json.dumps(summary))
    study([tree], out)
    assert read_table(out / "rhythms.tsv") == rows[2:]
    assert "did not track alpha and theta, analysed sub-01" in (out / "report.html").read_text()


def test_a_study_goes_on_past_a_bad_file(finished):
    out, process = finished
    assert (
        process.returncode == 1
        and "sub-03_eeg: FAILED" in process.stdout
        and "Traceback" not in process.stderr
    )
    with (out / "components.tsv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file, delimiter="\t") if row["label"] == "fundamental"]
    found = [(row["participant"], float(row["stim_fraction"]), round(float(row["freq_hz"]))) for row in rows]
    assert found == [("sub-01", 0.5, 5), ("sub-01", 0.7, 7), ("sub-02", 0.56, 7)]
    report = (out / "report.html").read_text(encoding="utf-8")
    assert "2 of 2 people followed" in report and "sub-03_eeg could not be analysed" in report
    with np.load(out / "recordings" / "sub-02_task-flicker_eeg" / "factors.npz") as factors:
        assert factors["1/eeg/factor_1"].shape == (200, 2)
        assert factors["1/eeg/lead_fields"].shape == (31, 2) and "Fp1" not in factors["1/eeg/channels"]


def test_dask_gives_the_same_numbers(tree, finished, tmp_path):
    with loopback_cluster(n_workers=2, processes=False) as cluster:
        on_dask = study([tree], tmp_path, scheduler=cluster.scheduler_address)
    assert list(on_dask.errors) == ["sub-03_eeg"]
    assert (tmp_path / "components.tsv").read_bytes() == (finished[0] / "components.tsv").read_bytes()


def test_a_malformed_scheduler_address_is_explained(tree, tmp_path):
    with pytest.raises(InputError, match="tcp://HOST:8786"):
        study([tree], tmp_path, scheduler="nonsense://127.0.0.1:1")


def test_an_interrupted_study_resumes_and_a_changed_recording_is_redone(
    tree, finished, tmp_path, monkeypatch
):
    data, out, ran = shutil.copytree(tree, tmp_path / "data"), tmp_path / "out", []
    (data / "sub-03_eeg.fif").unlink()

    def until_ctrl_c(jobs, n_jobs):
        for job in jobs:
            ran.append(job.name[:6])
            if len(ran) == 2:
                raise KeyboardInterrupt
            yield workers.run_job(job)

    monkeypatch.setattr("tools.analysis.study.run_locally", until_ctrl_c)
    with pytest.raises(KeyboardInterrupt):
        study([data], out)
    study([data], out)
    assert ran == ["sub-01", "sub-02", "sub-02"]
    assert (out / "components.tsv").read_bytes() == (finished[0] / "components.tsv").read_bytes()
    os.utime(next(data.glob("sub-02/*/*.fif")), (0, 0))
    study([data], out)
    assert ran[3:] == ["sub-02"] and len(list(out.glob("superseded/*/summary.json"))) == 1


def test_other_results_are_never_overwritten(tree, finished, tmp_path):
    with pytest.raises(InputError, match="other options"):
        study([tree], finished[0], rank=3)
    with pytest.raises(InputError, match="results for sub-02"):
        study([tree / "sub-01"], finished[0])
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="already holds report"):
        study([tree], tmp_path)
    (tmp_path / "study.json").write_text(json.dumps({"version": 99}))
    with pytest.raises(InputError, match="version 99"):
        Store(tmp_path).claim({}, [], {})


def test_the_group_figure_shows_the_tables_numbers(finished):
    summaries = {
        p.parent.name: json.loads(p.read_text()) for p in finished[0].glob("recordings/*/summary.json")
    }
    rows = Study(finished[0], 0.02, summaries).rows
    top = components_figure(rows, in_fractions=True).axes[0]
    locked = next(line for line in top.lines if line.get_label() == "recruited and locked")
    assert np.allclose(
        sorted(locked.get_xydata().tolist()), [[0.5, 0.5], [0.56, 0.56], [0.7, 0.7]], atol=0.01
    )


def test_folders_yield_each_recording_once_under_a_name_of_its_own(tmp_path):
    wanted = ["a/raw.xdf", "b/raw.xdf", "x.vhdr", "big_raw.fif", "two.edf", "two.bdf"]
    others = ["x.eeg", "big_raw-1.fif", "big-trans.fif", "log.csv", "derivatives/y.edf", ".hidden.edf"]
    for name in [*wanted, *others, "dataset_description.json", "task-a_events.tsv"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    found = find_recordings([tmp_path, tmp_path / "*.vhdr"])
    assert sorted(found.values()) == sorted(tmp_path / name for name in wanted)
    assert {"a_raw", "b_raw", "x"} < set(found)
    assert sidecar(tmp_path / "sub-1" / "sub-1_task-a_eeg.edf", "events") == tmp_path / "task-a_events.tsv"
    assert sidecar(tmp_path / "sub-1" / "sub-1_task-b_eeg.edf", "events") is None
    with pytest.raises(InputError, match="does not exist"):
        find_recordings([tmp_path / "nothing"])


def test_a_pattern_that_also_matches_sidecars_gives_only_the_recordings(tmp_path):
    for name in (
        "sub-03_raw.fif",
        "sub-03_events.tsv",
        "sub-03_eeg.json",
        "sub-03.vhdr",
        "sub-03.eeg",
        "sub-03.vmrk",
    ):
        (tmp_path / name).touch()
    for paths in (sorted(tmp_path.iterdir()), [tmp_path / "sub-03*"]):
        assert {path.name for path in find_recordings(paths).values()} == {"sub-03_raw.fif", "sub-03.vhdr"}


def test_the_runs_of_one_person_count_once(tmp_path):
    def run(subject, alpha_hz, amplitude, p_value):
        line = HarmonicResult(1, p_value, False, 3.0, amplitude, None, {})
        results = (
            FrequencyResult(hz, "not_detected", 4, 1, 0, "µV", 1, p_value, harmonics=(line,))
            for hz in (13, 17)
        )
        return {
            "subject": subject,
            "path": f"{subject}.edf",
            "alpha_hz": alpha_hz,
            "conditions": [*map(condition_row, results)],
            "trials": [],
        }

    runs = {"a1": run("a", 9.8, 1.0, 0.02), "a2": run("a", 10.2, 7.0, 0.02), "b": run("b", 11.0, 2.0, 0.02)}
    pooled = Study(tmp_path, 0.02, runs)
    assert [
        (row["subject"], row["alpha_hz"], row["n_trials"], row["amplitude"], row["verdict"])
        for row in pooled.subjects
    ] == ([("a", 10.0, 8, 5.0, "entrained")] * 2 + [("b", 11.0, 4, 2.0, "not_detected")] * 2)
    sentences, _, cells = study_findings(pooled)
    assert sentences[0].startswith("1 of 2 people") and [row[:3] for row in cells] == [
        ("13", "1 of 2", "3 of 12"),
        ("17", "1 of 2", "3 of 12"),
    ]
    median = people_figure(pooled.subjects, in_fractions=False).axes[0].lines[-1]
    assert median.get_xydata().tolist() == [[13, 3.5], [17, 3.5]]
