"""What only a real process shows: Ctrl-C."""

import os
import signal
import subprocess
import sys
import time

import pytest

ENDLESS_SOLVE = """
import fracepi
size = 60
equations = "".join(f'y{i} = "y{(i + 1) % size} - y{(i - 1) % size}"\\n' for i in range(size))
initial = "".join(f"y{i} = {i % 7}\\n" for i in range(size))
model = fracepi.loads(f"format = 1\\n[initial]\\n{initial}[equations]\\n{equations}")
jobs = {
    "simulate": lambda end: fracepi.simulate(model, until=end),
    "solve_fde": lambda end: fracepi.solve_fde(lambda t, y: [y[1], -y[0]], (0, end), [1, 0], 1),
}
job = jobs[%r]
job(1)
try:
    print("started", flush=True)
    job(1e7)
except KeyboardInterrupt:
    print("interrupted")
"""


DROPPED_INTERRUPT = """
import signal, numba
from fracepi.numerics.compiled import entry_point
signal.signal(signal.SIGINT, signal.default_int_handler)

class Doomed:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

def twice(x):
    return 2 * x

class Saboteur(numba.core.event.RecordingListener):
    def on_start(self, _):
        Doomed()

numba.core.event.register("numba:compile", Saboteur())
try:
    entry_point(twice, numba.float64(numba.float64))
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.usefixtures("hears_ctrl_c")
@pytest.mark.parametrize("turns", [0, 3000])
def test_ctrl_c_in_a_destructor_stops_a_command(cli, monkeypatch, turns):
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    finished = []

    def work(*_, **__):
        Doomed()
        for _ in range(turns):
            time.sleep(0.01)
        finished.append(True)

    monkeypatch.setattr("builtins.print", work)
    assert cli("models", "--json").status == 130
    assert turns == 0 or not finished


def test_ctrl_c_is_not_lost_in_the_compiler(tmp_path):
    (tmp_path / "script.py").write_text(DROPPED_INTERRUPT)
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.stdout == "interrupted\n"
    assert "Traceback" not in done.stderr


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("job", ["simulate", "solve_fde"])
def test_ctrl_c_reaches_a_compiled_solve(job):
    script = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    command = [sys.executable, "-c", script + ENDLESS_SOLVE.replace("%r", repr(job))]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "started\n"
            time.sleep(0.3)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=10)[0] == "interrupted\n"
        finally:
            process.kill()
