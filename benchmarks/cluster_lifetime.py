"""Three years of `cluster_three`, as Markdown tables and a plot.

python benchmarks/cluster_lifetime.py FOLDER [--forces j2-drag]

The folder gets the plot and the checkpoint, from which a stopped run resumes.
"""

import argparse
import time
from pathlib import Path

import rpo_opt as rpo

MISSION = Path(__file__).parents[1] / "models" / "cluster_three.toml"


def markdown(table):
    lines = table.lines if table.header else [["", ""], *table.lines]
    lines.insert(1, ["---"] * len(lines[0]))
    return "\n".join([f"{table.title}:", "", *(f"| {' | '.join(line)} |" for line in lines), ""])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--forces", default="full")
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    stem = arguments.folder / f"cluster-lifetime-{arguments.forces}"
    start = time.process_time()
    result = rpo.lifetime(
        rpo.load(MISSION), 3, forces=arguments.forces, checkpoint=stem.with_suffix(".json"), progress=True
    )
    print(*map(markdown, result._report()), sep="\n")
    print(f"CPU time since the start or the last resumption: {time.process_time() - start:.0f} s", flush=True)
    result.plot(stem.with_suffix(".png"))


if __name__ == "__main__":
    main()
