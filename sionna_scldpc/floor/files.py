"""Files of floor estimates: versioned JSON that holds each point's rounds and events, so that a run can go on."""

from __future__ import annotations

import base64
import os
from collections import Counter
from dataclasses import asdict, astuple
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import instance_of, integer, real
from sionna_scldpc._files import PathLike, read_json, write_json
from sionna_scldpc.floor.broad import BROAD_PARTS
from sionna_scldpc.floor.catalog import Catalog
from sionna_scldpc.floor.events import Event
from sionna_scldpc.floor.point import FloorPoint
from sionna_scldpc.floor.results import FloorResults
from sionna_scldpc.floor.tally import METRICS, Sums, WeightTally
from sionna_scldpc.results.experiment import Experiment
from sionna_scldpc.results.journal import locked

FORMAT_VERSION = 1
_EVENT_ARRAYS = {"sizes": "<i4", "turns": "<i4", "columns": "<i4", "shifts": "<f4", "shares": "<f8"}


def load_floor(path: PathLike) -> FloorResults:
    """Read a file that `estimate_floor` wrote."""
    return FloorResults(read_points(path))


def read_points(path: PathLike) -> list[FloorPoint]:
    """The points under the labels that they were saved with."""
    document = read_json(path, "floor", FORMAT_VERSION)
    try:
        return [_point(entry) for entry in document["points"]]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"{path} is damaged ({error!r}): restore it, or estimate into a new file") from None


def saved_points(path: PathLike) -> list[FloorPoint]:
    """What a file holds that may be missing or empty."""
    return read_points(path) if os.path.exists(path) and os.path.getsize(path) else []


def save_point(path: PathLike, point: FloorPoint) -> None:
    """Put the point into the file, atomically. The others stay, and so does its own if another run got further."""
    with locked(path):
        points = {(saved.task, saved.seed): saved for saved in saved_points(path)}
        if point.frames >= points.get((point.task, point.seed), point).frames:
            points[point.task, point.seed] = point
        write_json(path, "floor", FORMAT_VERSION, {"points": [_entry(each) for each in points.values()]})


def _entry(point: FloorPoint) -> dict[str, Any]:
    events = point.catalog.events
    arrays = {
        "sizes": [len(event.columns) for event in events],
        "turns": [event.turns for event in events],
        "columns": np.concatenate([[], *(event.columns for event in events)]),
        "shifts": np.concatenate([[], *(event.shifts for event in events)]),
        "shares": point.catalog.shares,
    }
    packed = {name: np.asarray(arrays[name]).astype(kind).tobytes() for name, kind in _EVENT_ARRAYS.items()}
    rounds = [
        {
            "frames": [tally.frames, tally.plain_frames, tally.failures],
            **{metric: astuple(tally.sums[metric]) for metric in METRICS},
            "unlisted": tally.unlisted,
            "classes": [number for kind, weight in tally.classes.items() for number in (*kind, weight)],
        }
        for tally in point.rounds
    ]
    plain = {name: getattr(point, name) for name in ("label", "seed", "graph_sets", "seconds")}
    texts = {name: base64.b64encode(data).decode() for name, data in packed.items()}
    return plain | {"task": asdict(point.task), "rounds": rounds, "events": texts}


def _point(entry: dict[str, Any]) -> FloorPoint:
    instance_of("label", entry["label"], str)
    task = Experiment(**entry["task"])
    real("value", task.value), real("rate", task.rate, 0)
    seed, graph_sets = (integer(name, entry[name], 0) for name in ("seed", "graph_sets"))
    rounds = tuple(map(_tally, entry["rounds"]))
    catalog = _catalog(entry["events"])
    return FloorPoint(entry["label"], task, seed, rounds, catalog, graph_sets, real("seconds", entry["seconds"], 0))


def _tally(entry: dict[str, Any]) -> WeightTally:
    frames, plain_frames, failures = (integer("frames", count, 0) for count in entry["frames"])
    sums = {metric: Sums(*(real(metric, value, 0) for value in entry[metric])) for metric in METRICS}
    triples = zip(*(entry["classes"][start::3] for start in range(3)), strict=True)
    classes: Any = Counter({(integer("a", a), integer("b", b, 0)): real("weight", w, 0) for a, b, w in triples})
    return WeightTally(frames, plain_frames, failures, sums, real("unlisted", entry["unlisted"], 0), classes)


def _catalog(texts: dict[str, str]) -> Catalog:
    arrays: dict[str, NDArray[Any]] = {
        name: np.frombuffer(base64.b64decode(texts[name], validate=True), kind) for name, kind in _EVENT_ARRAYS.items()
    }
    sizes, turns, columns, shifts, shares = arrays.values()
    lengths_fit = len(columns) == len(shifts) == sizes.sum() and len(sizes) == len(shares) - BROAD_PARTS
    in_range = (sizes > 0).all() and (turns > 0).all() and (columns >= 0).all() and (shares >= 0).all()
    if not (lengths_fit and in_range and np.isfinite(shifts).all() and np.isfinite(shares).all()):
        raise ValueError("its events do not fit together")
    spans = [slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)]
    events = [
        Event(columns[span].astype(np.int64), shifts[span], count)
        for span, count in zip(spans, turns.tolist(), strict=True)
    ]
    return Catalog(events, shares.copy())
