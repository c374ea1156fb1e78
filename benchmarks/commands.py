"""Whole commands, and the first compilation.

Run `python benchmarks/commands.py` on an idle machine.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import duration, print_table, seconds
from scaling import age_structured

from fracepi.modeling import builtin_names

UNIT = "import numba, matplotlib.pyplot"
ROUNDS = 3


def python(folder: str, *arguments: str) -> str:
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, cwd=folder, env=environment, check=True, capture_output=True, text=True
    ).stdout


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        infected = [f"{kind}{i}" for kind in "EI" for i in range(10)]
        text = f"until = 200\ninfected = {infected}\n{age_structured(10)}"
        Path(folder, "ages-40.toml").write_text(text, encoding="utf-8")

        def time_of(*arguments: str) -> float:
            return seconds(lambda: python(folder, *arguments), budget=1e-9)

        def row(command: str, rounds: int = ROUNDS, remark: str = "") -> list[str]:
            """The unit is timed beside each run, since the machine's speed drifts."""
            pairs = [
                (time_of("-c", UNIT), time_of("-m", "fracepi", *command.split()))
                for _ in range(rounds)
            ]
            time = statistics.median(own for _, own in pairs)
            ratio = statistics.median(own / unit for unit, own in pairs)
            return [f"`fracepi {command}`{remark}", duration(time), f"{ratio:.1f}"]

        time_of("-c", UNIT)  # Matplotlib may have its fonts to list
        first = "simulate seirs-incommensurate"
        rows = [row(first, 1, ", compiling"), row(first), row("--help")]
        rows.append(
            max((row(f"analyze {x}", 1) for x in builtin_names()), key=lambda x: float(x[2]))
        )
        rows.append(row("analyze ages-40.toml", 1))
        rows += [row(f"report {name}") for name in builtin_names()]
        rows.append(row("report ages-40.toml", 1))
        print_table(f"Whole commands, against `{UNIT}`", ["Command", "Time", "Ratio"], rows)


if __name__ == "__main__":
    main()
