"""The kernels' cache changes nothing but the wait."""

import os
import subprocess
import sys
from pathlib import Path

ENGINE = """
from realtime_cpd import Channel, Engine, Signal, Stimulus
from realtime_cpd.jit import _kernels
import numpy as np

engine = Engine([Signal(250.0, tuple(Channel(f"c{n}", "eeg" if n < 9 else "mag") for n in range(30)))])
engine.add_stimulus(Stimulus(2, 12.0))
times = np.arange(2000) / 250
samples = np.random.default_rng(0).normal(size=(2000, 30)) + np.sin(2 * np.pi * 12 * times)[:, None]
engine.push(0, samples, times)
for hop in engine.results():
    print(hop.p_value, hop.residual, hop.feedback, [(c.freq_hz, c.weight) for c in hop.components])
# A second signature was compiled in mid-run, while the participant waited.
assert not [kernel for kernel, _ in _kernels if len(kernel.signatures) > 1]
"""
CALLEE = """
from realtime_cpd.jit import inlined
OFFSET = {offset}
@inlined
def scaled(x):
    return {gain} * x
"""
CALLER = """
from callee import OFFSET, scaled
from realtime_cpd.jit import kernel
@kernel("i8")
def caller(x):
    return scaled(x) + OFFSET
"""


def run(script, folder):
    paths = os.pathsep.join(map(str, (Path(__file__).parents[2], folder)))
    env = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": paths}
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=env, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_fresh_and_cached_kernels_agree_to_the_bit(tmp_path):
    fresh = run(ENGINE, tmp_path)
    assert len(fresh.splitlines()) > 70 and list(tmp_path.rglob("*.nbc"))
    assert run(ENGINE, tmp_path) == fresh


def test_the_cache_notices_a_changed_callee_or_constant_in_another_file(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    script = "from caller import caller; print(caller(1), len(caller.stats.cache_hits))"
    for gain, offset, printed in ((2, 0, "2 0"), (2, 0, "2 1"), (30, 0, "30 0"), (30, 400, "430 0")):
        (tmp_path / "callee.py").write_text(CALLEE.format(gain=gain, offset=offset))
        assert run(script, tmp_path).strip() == printed
