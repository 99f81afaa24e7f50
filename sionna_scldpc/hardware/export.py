"""Plain-text tables and test vectors for a hardware implementation of a fixed-point window decoder."""

from __future__ import annotations

import io
import os
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc._arguments import instance_of, integer, real
from sionna_scldpc._files import PathLike, write_text
from sionna_scldpc.algorithms.adaptive import Adaptive
from sionna_scldpc.algorithms.pruning import reach
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.channels.points import MAX_DECIBELS, OperatingPoint
from sionna_scldpc.channels.transmitter import Transmitter
from sionna_scldpc.codes.code import Code
from sionna_scldpc.decoding.batch import decode
from sionna_scldpc.links.builtin import BuiltInLink
from sionna_scldpc.rules import FixedPointMinSum, LookupMinSum

FORMAT_VERSION = 1
_MAX_VECTOR_BITS = 10**8  # In each file of test vectors.
_VECTORS = ("codewords", "inputs", "totals", "decisions")


def export_files(code: Code, algorithm: Window | Adaptive, folder: PathLike) -> dict[Path, str]:
    """The files that `export_fixed_point` would write, each with its kind."""
    if not isinstance(folder, str | os.PathLike):
        raise TypeError(f"folder={folder!r} is not a folder's name: pass a string or a Path")
    if Path(folder).is_file():
        raise NotADirectoryError(f"{folder} is a file: give a folder")
    names = [name for prefix, one in _windows(code, algorithm).items() for name in _tables(code, one, prefix)]
    kinds = {"algorithm.json": "algorithm", "code.alist": "code"}
    kinds |= {f"{name}.txt": "export" for name in (*names, *_VECTORS)}
    return {Path(folder, name): kind for name, kind in kinds.items()}


def export_fixed_point(
    code: Code, algorithm: Window | Adaptive, folder: PathLike, *, ebno_db: float = 2.0, frames: int = 4, seed: int = 0
) -> list[Path]:
    """Write the decoder's integer tables, its schedule and test vectors; docs/fixed-point.md describes the files.

    `algorithm` needs the rule `FixedPointMinSum` or `LookupMinSum`. The test vectors are `frames` random codewords,
    which `seed` chooses, sent with BPSK over the AWGN channel at `ebno_db`. Returns the files that it has written.
    """
    paths, windows = list(export_files(code, algorithm, folder)), _windows(code, algorithm)
    frames = integer("frames", frames, 1, max(_MAX_VECTOR_BITS // code.n, 4))
    point = OperatingPoint("ebno_db", real("ebno_db", ebno_db, -MAX_DECIBELS, MAX_DECIBELS), code.coderate)
    window, rule = windows[""], windows[""].rule.fixed_point
    assert rule is not None
    tables: dict[str, tuple[str, NDArray[Any]]] = {}
    for prefix, one in windows.items():
        tables |= _tables(code, one, prefix)

    codewords, llr = BuiltInLink.build(Transmitter(code)).frames(point, integer("seed", seed, 0), 0, frames)
    llr[:, code.known] = -np.inf
    llr *= np.float32(window.table("channel_weight").item())
    units = np.clip(-llr, -window.llr_limit, window.llr_limit) * np.float32(1 / rule.step)
    inputs = np.rint(np.clip(units, -rule.message_limit, rule.message_limit))
    # Decoding the integers again without clipping shows whole totals; known bits keep the value that they have here.
    unclipped = window.replace(llr_max=2 * rule.step * rule.total_limit).with_tables(channel_weight=None)
    exact = algorithm.replace(window=unclipped) if isinstance(algorithm, Adaptive) else unclipped
    result = decode(Code(code.pcm, z=code.z, chain=code.chain), exact, -inputs * rule.step, codeword=codewords)
    tables |= {
        "codewords": ("the sent bits; a line is a frame", codewords),
        "inputs": ("channel values, positive for bit 0; a line is a frame", inputs),
        "totals": ("each variable's total when it is decided; a line is a frame", np.rint(-result.llr / rule.step)),
        "decisions": ("1 where the total is 0 or less; a line is a frame", result.bits),
    }

    algorithm.save(paths[0])
    Code(code.pcm).save(paths[1])
    for path in paths[2:]:
        meaning, values = tables[path.stem]
        text, shape = io.StringIO(), " ".join(map(str, values.shape))
        header = f"sionna_scldpc.export version {FORMAT_VERSION}\n{meaning}\nshape {shape}"
        np.savetxt(text, values.reshape(-1, values.shape[-1]), fmt="%d", header=header)
        write_text(path, text.getvalue())
    return paths


def _windows(code: Code, algorithm: Window | Adaptive) -> dict[str, Window]:
    """The algorithm's windows, by the prefix of their files. What the files cannot describe is refused."""
    instance_of("code", code, Code)
    instance_of("algorithm", algorithm, Window, Adaptive)
    algorithm.check(code)
    outline = algorithm.outline(code)
    if outline.turns_back or outline.whole_chain:
        raise ValueError(
            f"{type(algorithm).__name__} is more than a window that moves forward: export its plain Window"
        )
    if type(rule := outline.window.rule) not in (FixedPointMinSum, LookupMinSum):
        raise ValueError(
            f"rule={rule!r} is not a fixed-point rule that the files describe: "
            "use FixedPointMinSum or LookupMinSum, or rule=fixed-point or rule=lookup in a command"
        )
    after_error = outline.forward.after_error
    return {"": outline.window} | ({} if after_error is None else {"breakwater_": after_error})


def _tables(code: Code, window: Window, prefix: str) -> dict[str, tuple[str, NDArray[Any]]]:
    """The integer tables of one window, with their meanings, by the names of their files."""
    rule, updates = window.rule, reach(code, window).updates
    if isinstance(rule, LookupMinSum):
        thresholds, levels = rule.integers([window.table(name, updates.shape) for name in rule.parameters])
        tables = {
            "thresholds": ("the least magnitude of each index from 1 on, by iteration, check", np.dstack(thresholds)),
            "levels": ("the magnitude that each index stands for, by iteration, check", np.dstack(levels)),
        }
    else:
        assert isinstance(rule, FixedPointMinSum)
        finer = zip_longest(*(window.table(name).shape[2:] for name in ("weights", "offsets")), fillvalue=1)
        shape = (*updates.shape, *map(max, finer))
        weights, offsets = window.table("weights", shape), window.table("offsets", shape)
        biases = rule.integer_biases(weights, offsets)
        axes = ", ".join(["iteration", "check", "edge", "copy"][: weights.ndim])
        tables = {
            "weights": (f"weights in units of 1/32, by {axes}", rule.integer_weights(weights)),
            "biases": (f"added to weight x magnitude before the shift, by {axes}", biases),
        }
    tables["schedule"] = "1 where a check is updated, by iteration, check", updates
    return {prefix + name: table for name, table in tables.items()}
