"""Turn an outline into the arrays that the driver reads."""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.algorithms.outline import Outline, Sweep
from sionna_scldpc.algorithms.pruning import reach, worth_pruning
from sionna_scldpc.algorithms.stopping import ParityStop, SoftBerStop
from sionna_scldpc.algorithms.tables import Tables
from sionna_scldpc.algorithms.window import Window
from sionna_scldpc.codes.code import Code
from sionna_scldpc.engine import machine as m
from sionna_scldpc.engine import sweeps as driver
from sionna_scldpc.engine import window_step as step
from sionna_scldpc.rules.expressions import ON_ARRAYS

_FIELDS = ("weights", "offsets", "damping", "decision_weights")  # In the order of `machine.py`.
_DETECTORS = {"parity": driver.PARITY_DETECTOR, "genie": driver.GENIE}
_VARIANTS = {"full": driver.FULL, "channel": driver.CHANNEL, "turbo": driver.TURBO}


class _Use(NamedTuple):
    """A window as one sweep runs it."""

    window: Window
    mirrored: bool
    targets: int  # The first positions, whose totals are read after a stage.


class Listing:
    """An outline's windows, numbered, with their places in the rule table.

    Args:
        target_size: Positions that each stage outputs.
        prune: Whether to leave out the updates that cannot reach those.
    """

    def __init__(self, code: Code, outline: Outline, target_size: int, prune: bool) -> None:
        self.code, self.outline = code, outline
        self._uses: list[_Use] = []
        self._retries: list[tuple[int, int, int]] = []
        self.sweeps = np.zeros(len(outline.sweeps), step.SWEEP)
        for number, sweep in enumerate(outline.sweeps):
            self._add_sweep(sweep, number, code.chain.length if outline.whole_chain else target_size, prune)
        self.windows = [use.window for use in self._uses]
        self.backward = driver.FORWARD_ONLY if outline.backward is None else _VARIANTS[outline.variant]
        self.by_check = any(table.shape[1] > 1 for window in self.windows for table in _values(window))
        self.weight_axes = max(window.table(name).ndim for window in self.windows for name in ("weights", "offsets"))
        self._shapes = [self._entry_shape(window) for window in self.windows]
        self._first_entries = np.cumsum([0, *(rows * checks for rows, checks in self._shapes)])

    def _add_sweep(self, sweep: Sweep, number: int, targets: int, prune: bool) -> None:
        record, watched = self.sweeps[number], sweep.watched_positions(self.code)
        length, first_size = self.code.chain.length, sweep.first_size

        def add(window: Window | None) -> int:
            if window is None:
                return -1
            read = min(max(targets, watched), window.size) if prune and sweep.forgets else window.size
            self._uses.append(_Use(window, number == 1, read))
            return len(self._uses) - 1

        record["window"], record["after_error"] = add(sweep.window), add(sweep.after_error)
        record["warm_up"] = add(sweep.window.warm_up_window)
        record["detector"] = driver.NO_DETECTOR if sweep.after_error is None else _DETECTORS[sweep.detector]
        record["targets"], record["stall_positions"] = targets, watched
        record["span"] = self.outline.span
        record["first_retry"] = len(self._retries)
        for retry in sweep.retries:
            growth = max(min(retry.window.size, length) - first_size, 0)
            self._retries.append((add(retry.window), retry.back, retry.back + growth))
        record["end_retry"] = len(self._retries)

    def _entry_shape(self, window: Window) -> tuple[int, int]:
        """How many iterations and checks of a window have their own entry in the rule table."""
        return max(map(len, _values(window)), default=1), window.size * self.code.chain.checks if self.by_check else 1

    @property
    def ring(self) -> int:
        """The positions that the state must hold at once."""
        chain = self.code.chain
        if self.outline.backward is not None:
            return chain.check_positions
        back = max((retry.back for retry in self.outline.forward.retries), default=0)
        return self.outline.span + 2 * chain.memory + back

    @cached_property
    def most_edge_updates(self) -> float:
        """A rough bound on the work of one stage in all sweeps."""
        chain, repeats = self.code.chain, 1 + max((back for _, back, _ in self._retries), default=0)
        positions = sum((window.num_iter + 1) * min(window.size, chain.check_positions) for window in self.windows)
        return repeats * positions * self.code.pcm.nnz / chain.length

    def program(self, shape: NDArray[Any]) -> step.Program:
        """The driver's arrays."""
        all_iterations: list[NDArray[Any]] = []
        all_runs: list[NDArray[np.int64]] = []
        windows = np.zeros(len(self._uses), step.WINDOW)
        for number, (window, mirrored, targets) in enumerate(self._uses):
            bare = window.replace(tables=Tables(active=window.tables.active))
            iterations, runs = _schedule(self.code, bare, targets, mirrored)
            rows, checks = self._shapes[number]
            iterations = np.array(np.broadcast_to(iterations, max(len(iterations), rows)))
            for field in ("first_run", "end_run"):
                iterations[field] += sum(map(len, all_runs))
            iterations["entry"] = self._first_entries[number] + np.arange(len(iterations)) % rows * checks
            record = windows[number]
            record["size"], record["num_iter"], record["reset"] = (
                window.size,
                window.num_iter,
                window.messages == "reset",
            )
            record["first_iteration"] = sum(map(len, all_iterations))
            record["last_iteration"] = record["first_iteration"] + len(iterations) - 1
            self._set_stop(record, window)
            all_iterations.append(iterations)
            all_runs.append(runs)
        return step.Program(
            shape,
            self.sweeps,
            np.array(self._retries, step.RETRY),
            windows,
            np.concatenate(all_iterations),
            np.ascontiguousarray(np.concatenate(all_runs), np.int64),
            _edges_before(self.code),
        )

    def _set_stop(self, record: Any, window: Window) -> None:
        stop = window.stop
        if stop is None:
            record["stop"] = step.NO_STOP
        elif isinstance(stop, ParityStop):
            record["stop"], record["min_iter"] = step.PARITY_STOP, stop.min_iter
            record["stop_positions"] = window.tested_positions(self.code.chain.memory)
        elif isinstance(stop, SoftBerStop):
            record["stop"], record["target"], record["improvement"] = step.SOFT_BER_STOP, stop.target, stop.improvement
        else:
            raise TypeError(f"early_stop={stop!r} has no form in the kernels: use ParityStop or SoftBerStop")

    def rule_table(self, edges: int, copies: int, *, integers: bool) -> NDArray[np.float64]:
        """[entry, edge, field, copy] for all the windows. With `integers`, a fixed-point rule gets its own form."""
        blocks, z = [], self.code.z
        for window, shape in zip(self.windows, self._shapes, strict=True):
            block = np.zeros((*shape, edges, m.RULE_FIELDS + window.rule.form.fields, copies))
            for field, name in enumerate(_fields(window)):
                table = window.table(name, (*shape, edges, min(copies, z)))
                block[:, :, :, field] = table[..., np.arange(copies) % z]  # Lanes past z repeat the first copies.
            blocks.append(block.reshape(-1, *block.shape[2:]))
        joined = np.concatenate(blocks)
        if integers and (fixed := self.outline.window.rule.fixed_point):
            fixed.convert(joined, ON_ARRAYS)
        return joined

    def by_tables(self, number: int, by_entry: NDArray[np.float64]) -> dict[str, NDArray[np.float64]]:
        """From `[part, entry, edge, field, copy]` gradients of the rule table, those of one window's tables."""
        own = by_entry[:, self._first_entries[number] : self._first_entries[number + 1], ..., : self.code.z]
        own = own.reshape(len(own), *self._shapes[number], *own.shape[2:])
        present, gradients = self.windows[number].tables.present(), {}
        for field, name in enumerate(_fields(self.windows[number])):
            if (table := present.get(name)) is not None:
                shared = tuple(1 + axis for axis in range(4) if axis >= table.ndim or table.shape[axis] == 1)
                gradients[name] = own[:, :, :, :, field].sum(axis=shared).reshape(len(own), *table.shape)
        return gradients


def _fields(window: Window) -> tuple[str, ...]:
    return (*_FIELDS, *window.rule.form.parameters)


def _values(window: Window) -> list[NDArray[Any]]:
    return [table for name, table in window.tables.present().items() if name in _fields(window)]


@lru_cache(maxsize=64)
def _schedule(code: Code, window: Window, targets: int, mirrored: bool) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """A window's iterations, or one that stands for them all, and their runs of active checks."""
    chain, active = code.chain, window.tables.active
    may_prune = window.messages == "reset" or active is not None
    if may_prune and window.num_iter and worth_pruning(code, window):
        updates, _, positions = reach(code, window, targets, mirrored=mirrored)
    else:
        updates = window.table("active")
        positions = np.full(len(updates), window.size)
    iteration, bounds = np.nonzero(np.diff(updates, axis=1, prepend=False, append=False))
    bounds = bounds * (window.size * chain.checks // updates.shape[1])  # One column stands for all checks.
    iterations, touched = np.zeros(len(updates), step.ITERATION), np.zeros(len(updates), np.int64)
    iterations["first_run"] = np.searchsorted(iteration, np.arange(len(updates))) // 2
    iterations["end_run"] = np.searchsorted(iteration, np.arange(len(updates)), side="right") // 2
    np.maximum.at(touched, iteration, -(-bounds // chain.checks))
    iterations["refresh"] = np.minimum(positions, touched)
    return iterations, bounds.reshape(-1, 2)


def _edges_before(code: Code) -> NDArray[np.int64]:
    """[mirrored, protograph check]: the edges of all checks that a sweep meets before it."""
    edges = np.diff(code.pcm.indptr[:: code.z]).astype(np.int64).reshape(-1, code.chain.checks)
    return np.pad(np.cumsum([edges.ravel(), edges[::-1].ravel()], axis=1), [(0, 0), (1, 0)])
