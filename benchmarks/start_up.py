"""How long whole commands take in a new process, by the median of three.

`start_up.py FOLDER` also times the copy of the project in that folder, turn and turn about.
"""

import statistics
import subprocess
import sys
import time

from measure import MODELS, header, row

COMMANDS = {
    "`import rpo_opt`": ["-c", "import rpo_opt"],
    "`rpo-opt --help`": ["-m", "rpo_opt", "--help"],
    **{
        f"`rpo-opt solve {name}.toml`": ["-m", "rpo_opt", "solve", f"models/{name}.toml"]
        for name in ("rendezvous_one", "rendezvous_two", "inspection_one_sampled", "inspection_two_sampled")
    },
}


def seconds(arguments, folder):
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True, cwd=folder)
    return time.perf_counter() - began


if __name__ == "__main__":
    folders = [MODELS.parent, *sys.argv[1:2]]
    header("Command", "Time, s", *["The other copy, s", "Ratio"] * (len(folders) - 1))
    for name, arguments in COMMANDS.items():
        turns = [[seconds(arguments, folder) for folder in folders] for _ in range(3)]
        times = [statistics.median(each) for each in zip(*turns, strict=True)]
        row(name, *(f"{each:.2f}" for each in [*times, *(times[0] / other for other in times[1:])]))
