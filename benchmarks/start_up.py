"""How long `import rpo_opt` and `rpo-opt --help` take in a new process, by the median of nine."""

import statistics
import subprocess
import sys
import time

from measure import header, row

COMMANDS = {
    "Python alone": ["-c", "pass"],
    "`import rpo_opt`": ["-c", "import rpo_opt"],
    "`rpo-opt --help`": ["-m", "rpo_opt", "--help"],
}


def seconds(arguments):
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - began


if __name__ == "__main__":
    header("Command", "Time, s", "Ratio")
    times = {name: statistics.median(seconds(each) for _ in range(9)) for name, each in COMMANDS.items()}
    for name, taken in times.items():
        row(name, f"{taken:.3f}", f"{taken / times['Python alone']:.1f}")
