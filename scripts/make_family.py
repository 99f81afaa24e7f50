"""Make the base graphs of `link_code`.

    python scripts/make_family.py build/link-1.json

It copies the two base graphs of 3GPP TS 38.212 from the installed Sionna, adds rows that take them down to rate 1/10,
and anneals base graph 1 into the graph for long frames. It resumes from the steps that it saved beside its output.
A shipped family is frozen: another search goes under another version name.
"""

import argparse
import importlib.util
import json
import math
import time
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import sionna_scldpc as sc
from sionna_scldpc._files import write_json, write_text
from sionna_scldpc.designing.score import Evolver
from sionna_scldpc.designing.walks import Space, anneal

SEED = 0
CORE = 4  # Checks whose parity bits depend on each other. Each later check has a parity bit of degree 1.
ROUND = 400  # Moves between two updates of the SNRs at which candidates are scored.
DB_A_LOG = 0.15  # About the Eb/N0 that e times the iterations are worth.
DB_AN_EDGE = 0.04  # The price of a share of the edges, which keeps the work down.
WEAK_ROWS = 13  # From rate 2/3 down, the channel is too poor for parity columns of degree 2.


class Aim(NamedTuple):
    """The iterations and their late weight as in `Evolver`, and the price of a column of degree 2 at low rates."""

    iterations: int
    late_weight: float = 1
    weak_db: float = 0


# The steps that make the long graph: (first and last row that may change, {rows in use: weight}, moves, aim).
# 3 rows stand for the core with its last parity column punctured.
HIGH = {3: 0.3, 4: 0.7, 5: 2, 6: 1, 7: 0.7, 8: 0.7, 9: 1.5, 10: 1}
MIDDLE = {11: 0.5, 13: 1, 15: 0.7, 18: 1, 21: 1, 24: 2.5, 25: 1.5}
LOW = {28: 1, 31: 1, 35: 1, 40: 1, 46: 1}
# The first steps seek the threshold alone. The careful ones then make the curve steeper.
BOLD, CAREFUL, SHORT = Aim(40), Aim(56, late_weight=3, weak_db=0.01), Aim(20)
PLAN = [
    ((0, 10), HIGH, 120_000, BOLD),
    ((10, 25), MIDDLE, 100_000, BOLD),
    ((0, 25), HIGH | MIDDLE, 60_000, BOLD),
    ((0, 25), HIGH | MIDDLE, 50_000, CAREFUL),
    ((25, 46), LOW, 25_000, CAREFUL),
]


def protograph(graph, rows):
    """The first rows of a graph, with the parity columns of degree 1."""
    rows = max(rows, CORE)
    return np.concatenate([graph[:, :rows], np.eye(rows, dtype=np.int64)[None, :, CORE:]], axis=2)


def evolver(graph, rows, late_weight=1):
    width = graph.shape[2]
    return Evolver(width - CORE, (0, 1, width - 1) if rows < CORE else (0, 1), target=1e-6, late_weight=late_weight)


def gap(graph, rows, iterations):
    """The dB from the threshold to the Shannon limit."""
    info = graph.shape[2] - CORE
    limit = sc.shannon_limit(info / (info + rows - 2), unit="esno_db")
    return evolver(graph, rows).threshold(protograph(graph, rows), iterations, limit + 0.3) - limit


def weak_columns(graph):
    return np.count_nonzero(graph[0].sum(axis=0) == 2)


def nested_score(graph, weights, aim, levels):
    """About the mean change of the thresholds from those of `graph`, from one evolution for each rate."""
    evolvers = {rows: evolver(graph, rows, aim.late_weight) for rows in weights}
    for rows in weights:
        levels[rows] = evolvers[rows].threshold(protograph(graph, rows), aim.iterations, levels.get(rows, 0.0))

    @lru_cache(maxsize=4096)
    def change(rows, data):
        part = np.frombuffer(data, np.int64).reshape(1, -1, graph.shape[2])
        needed = evolvers[rows].iterations(protograph(part, rows), levels[rows], 1.4 * aim.iterations)
        edges = part.sum() / graph[:, : max(rows, CORE)].sum()
        weak = (weak_columns(part) - weak_columns(graph[:, :rows])) if aim.weak_db and rows >= WEAK_ROWS else 0
        return DB_A_LOG * math.log(needed / aim.iterations) + DB_AN_EDGE * math.log(edges) + aim.weak_db * weak

    def score(candidate, bound):
        total = 0.0
        for rows, weight in weights.items():
            total += weight / sum(weights.values()) * change(rows, candidate[:, : max(rows, CORE)].tobytes())
            if total > bound + 0.002:  # The lower rates would hardly make up for this.
                return math.inf
        return total

    return score


def space(graph, first, last):
    """The core keeps 5G's parity columns, and three edges for each information column. Only punctured edges double."""
    info = graph.shape[2] - CORE
    low, high = graph.copy(), graph.copy()
    low[:, first:last] = 0
    high[:, first:last] = 1
    high[:, first:last, :2] = 2
    low[:, :CORE, info:] = high[:, :CORE, info:] = graph[:, :CORE, info:]
    least = np.minimum(graph[0, :CORE].sum(axis=0), 3)
    return Space(low, high, lambda found: (found[0, :CORE].sum(axis=0) >= least).all() and found.any(axis=2).all())


def improve(graph, span, weights, moves, aim, generator):
    levels = {}
    for temperature in np.geomspace(4e-4, 1e-5, -(-moves // ROUND)):
        score = nested_score(graph, weights, aim, levels)
        walk = {"steps": min(moves, ROUND), "temperature": temperature, "generator": generator}
        graph, _ = anneal(graph, space(graph, *span), score, **walk)
    return graph


def extended(graph, aim, generator):
    """The graph down to rate 1/10, a few rows at a time. New rows start as copies of the last ones."""
    rows = 9 * (graph.shape[2] - CORE) + 2 + 4  # Some more, for codes that shorten a part of a column.
    while (first := graph.shape[1]) < rows:
        count = min(max(first // 12, 2), rows - first)
        graph = np.concatenate([graph, graph[:, -count:]], axis=1)
        graph = improve(graph, (first, first + count), {first + count: 1}, 2 * ROUND, aim, generator)
    return graph


def standard_graph(name):
    """A base graph's edges without those of degree 1, and their shifts for each of the eight sets of lifting sizes."""
    info, rows = {"bg1": (22, 46), "bg2": (10, 42)}[name]
    folder = Path(importlib.util.find_spec("sionna").submodule_search_locations[0], "phy/fec/ldpc/codes")
    sets = []
    for z in (256, 384, 320, 224, 288, 352, 208, 240):  # The largest of each set, below which its shifts stay.
        circulants = sc.load_code(folder / f"5G_{name}.csv", z).circulants
        sets.append(circulants[circulants[:, 1] < info + CORE])
    graph = np.zeros((1, rows, info + CORE), np.int64)
    graph[0, sets[0][:, 0], sets[0][:, 1]] = 1
    return graph, [edges[:, 2].tolist() for edges in sets]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("output", type=Path)
    output = parser.parse_args().output
    journal = output.with_suffix(".steps.json")
    done = json.loads(journal.read_text()) if journal.exists() else {}

    def step(name, make, *arguments):
        if name not in done:
            start = time.process_time()
            done[name] = make(*arguments, np.random.default_rng([SEED, *name.encode()])).tolist()
            write_text(journal, json.dumps(done))
            print(f"{name}: {time.process_time() - start:.0f} s", flush=True)
        graph = np.array(done[name])
        shown = [rows for rows in (3, 4, 5, 7, 9, 13, 18, 24, 35, 46, 68, 90, 200) if rows <= graph.shape[1]]
        print(name, *(f"{rows}: {gap(graph, rows, 100):.3f} ({graph[:, :rows].sum()})" for rows in shown), flush=True)
        return graph

    graphs = {}
    for name in ("bg1", "bg2"):
        graph, shifts = standard_graph(name)
        graphs[name] = step(name, extended, graph, SHORT), shifts
    graph = standard_graph("bg1")[0]
    for index, (span, weights, moves, aim) in enumerate(PLAN):
        graph = step(f"long {index}", improve, graph, span, weights, moves, aim)
    graphs["long"] = step("long", extended, graph, CAREFUL), []

    content = {
        "credit": "The first 46 rows of bg1, the first 42 of bg2 and their shifts are from 3GPP TS 38.212, 5.3.2."
    }
    for name, (graph, shifts) in graphs.items():
        content[name] = {"rows": " ".join("".join(map(str, row)) for row in graph[0]), "shifts": shifts}
    write_json(output, "family", 1, content)


if __name__ == "__main__":
    main()
