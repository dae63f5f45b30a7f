"""What the benchmarks share: one fresh process for each measurement, and Markdown tables."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import rpo_opt as rpo

MODELS = Path(__file__).parents[1] / "models"


def shipped(name):
    return rpo.load(MODELS / f"{name}.toml")


def alone(function, *arguments, **options):
    """The function's result and the peak memory of its process, in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_memory, function, arguments, options).result()


def _with_memory(function, arguments, options):
    result = function(*arguments, **options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return result, peak / (1e6 if sys.platform == "darwin" else 1e3)


def figure(value, form):
    return "none" if value is None else format(value, form)


def header(*titles):
    row(*titles)
    print("|---" * len(titles) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
