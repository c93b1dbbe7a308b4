import math
from contextlib import closing

import pytest

from realtime_cpd.errors import InputError
from realtime_cpd.results import AlphaPeak
from stream.config.settings import Settings
from stream.feed.messages import (
    FinishCalibration,
    Finished,
    Health,
    HoldAtEnd,
    Pause,
    Seek,
    SetSpeed,
    StartCalibration,
    Started,
)
from stream.service.jobs import ReplayJob
from stream.sinks.run_folder import read_run
from stream.system.child_process import Mailbox
from tests.service.rig import STIM_HZ, Watched


def test_pause_seek_speed_and_calibration(recording, tmp_path):
    with closing(Watched(ReplayJob(recording, Settings(), tmp_path, speed=0.01))) as replay:
        send = replay.feed.send
        for command in (HoldAtEnd(), Pause(True), FinishCalibration(), Seek(17.0)):
            send(command)
        first = replay.until(lambda: replay.results)[0]
        assert (first.time, first.stim_hz) == (pytest.approx(17, abs=0.2), STIM_HZ)
        n_reports = len(replay.of(Health))
        replay.until(lambda: len(replay.of(Health)) > n_reports + 1)
        assert len(replay.results) == 1
        assert "no calibration is running" in replay.text

        for command in (StartCalibration(), SetSpeed(math.inf), Pause(False)):
            send(command)
        replay.until(lambda: "End of the recording" in replay.text)
        send(FinishCalibration())
        replay.until(lambda: replay.of(AlphaPeak))
        n_started, n_results = len(replay.of(Started)), len(replay.results)

        send(Seek(0.0))
        replay.until(lambda: replay.text.count("End of the recording") == 2)
        assert len(replay.of(Started)) == n_started + 1
        assert replay.results[n_results].time < 4.2
    assert isinstance(replay.updates[-1], Finished)
    run = read_run(tmp_path)
    assert [window["time"] for window in run.windows()] == [
        result.time for result in replay.results[n_results:]
    ]
    assert run.alpha is not None


@pytest.mark.parametrize("wrong", [{"speed": 0}, {"speed": math.nan}, {"duration_s": -1}])
def test_an_impossible_job_is_refused_at_once(recording, wrong):
    with pytest.raises(InputError, match="above 0"):
        ReplayJob(recording, Settings(), **wrong)


def test_a_reader_that_falls_behind_loses_old_results_only():
    mailbox = Mailbox()
    mailbox.put("started")
    for number in range(5000):
        mailbox.put(number, droppable=True)
    assert mailbox.take() == ["started", *range(4600, 5000)]
