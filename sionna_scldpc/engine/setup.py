"""An outline made ready for a code in one layout: graph, program, compiled operations and working memory."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.algorithms.geometry import protograph
from sionna_scldpc.engine import machine as m
from sionna_scldpc.engine import sweeps as driver
from sionna_scldpc.engine import window_step as step
from sionna_scldpc.engine.graph import Layout, SlotGraph, build_graph, edge_sums, message_places
from sionna_scldpc.engine.outputs import WorkCounts
from sionna_scldpc.engine.program import Listing
from sionna_scldpc.engine.registers import new_buffers, point_at
from sionna_scldpc.engine.tuning import wave_depth

_MOST_IDLE_BYTES = 1 << 27  # A larger state is not kept between calls.


class Memory(NamedTuple):
    """A workspace, and the buffers that its registers point into."""

    work: step.Workspace
    state: NDArray[np.uint8]
    scratch: NDArray[np.uint8]


def spec_of(listing: Listing, layout: Layout, graph: SlotGraph, real: np.dtype[Any], stateful: bool) -> m.Spec:
    """What the operations must be able to do for these windows on this graph."""
    outline, windows = listing.outline, listing.windows
    window, form = outline.window, outline.window.rule.form
    fixed = window.rule.fixed_point
    saturate = bool(fixed and fixed.can_saturate(graph.max_column_degree))
    floods_all = outline.whole_chain and window.schedule == "flooding" and window.tables.active is None
    return m.Spec(
        rule=form,
        dtype=fixed.dtype if fixed else real.name,
        real=real.name,
        lanes=layout.lanes,
        circulant=layout.circulant,
        width=layout.width,
        slot_bytes=layout.slot_bytes,
        in_place=window.schedule == "layered" and not graph.parallel_edges,
        masked=not (layout.circulant or outline.in_lockstep),
        degrees=graph.degrees,
        column_degrees=graph.column_degrees,
        weight_axes=listing.weight_axes,
        offsets=any(each.rule.offset or each.tables.offsets is not None for each in windows),
        damped=any(each.tables.damping is not None for each in windows),
        summing=floods_all and not layout.circulant,
        holds=window.decided != "active",
        send_decisions=window.decided == "decision",
        saturate=saturate,
        ordered=saturate and layout.circulant and graph.parallel_edges,
        amends=form.amend is not None,
        stateful=stateful,
        scratch_vectors=m.ENGINE_VECTORS + form.arrays,
    )


class MachineSetup:
    """All that the driver needs besides the LLRs. One setup serves many threads.

    Args:
        real: The type of the LLRs.
        ring: How many positions the state holds, if more than the outline needs.
        extrinsic: Whether to take the channel values out of the totals before they are clipped and output.
        stateful: Whether messages come in and go out.
        watched: Whether the log marks the end of each iteration.
    """

    def __init__(
        self,
        listing: Listing,
        real: np.dtype[Any],
        circulant: bool | None = None,
        *,
        ring: int = 0,
        extrinsic: bool = False,
        stateful: bool = False,
        watched: bool = False,
    ) -> None:
        self.listing, self.code, self.outline, self.real = listing, listing.code, listing.outline, real
        code, window = self.code, self.outline.window
        self.fixed = fixed = window.rule.fixed_point
        self.dtype = np.dtype(real if fixed is None else fixed.dtype)
        self.layout = layout = Layout.choose(code, self.dtype.itemsize, circulant)
        self._ring = min(max(ring, listing.ring), code.chain.check_positions)
        self.graph, self.mirrored = self.graphs(layout)
        self.spec = spec_of(listing, layout, self.graph, real, stateful)
        if self.spec.ordered:
            self.graph, self.mirrored = self.graphs(layout, ordered=True)

        self.table_shape = (
            protograph(code).num_slots if self.spec.weight_axes > 2 else 1,
            1 if self.spec.weight_axes < 4 else layout.padded_width if layout.circulant else code.z,
        )
        self.table = listing.rule_table(*self.table_shape, integers=True).astype(real)
        self.wave = 0 if stateful or watched else wave_depth(code, self.outline, layout, self.spec.in_place)
        self.program = listing.program(self._shape(watched))
        self.state_length = code.pcm.nnz * (1 + self.spec.amends)
        self.step = fixed.step if fixed else 1.0
        self.registers = self._registers(extrinsic)
        self._idle: list[Memory] = []

    def graphs(self, layout: Layout, ordered: bool = False) -> tuple[SlotGraph, SlotGraph]:
        """The graphs of the forward and of the backward sweep in a layout."""
        graph = build_graph(self.code, layout, self._ring, False, ordered)
        return graph, graph if self.outline.backward is None else build_graph(
            self.code, layout, self._ring, True, ordered
        )

    def _shape(self, watched: bool) -> NDArray[Any]:
        chain, z = self.code.chain, self.code.z
        copies = 1 if self.layout.circulant else z
        detects = (self.listing.sweeps["detector"] == driver.PARITY_DETECTOR).any()
        values = {
            "length": chain.length,
            "check_length": chain.check_positions,
            "memory": chain.memory,
            "checks": chain.checks,
            "rows": copies,
            "columns": chain.variables * copies,
            "bits": chain.variables * z,
            "frames": self.layout.frames,
            "lanes": self.spec.lanes,
            "layered": self.outline.window.schedule == "layered",
            "in_place": self.spec.in_place,
            "active": not self.spec.holds,
            "remember": detects or self.outline.backward is not None,
            "wave": self.wave,
            "watched": watched,
        }
        return np.array([tuple(values[name] for name in step.SHAPE.names or ())], step.SHAPE)

    def _registers(self, extrinsic: bool) -> NDArray[np.int64]:
        registers, llr_max = np.zeros(m.LOG, np.int64), self.outline.window.llr_limit
        point_at(registers, self.spec, self.graph, self.mirrored, self.table)
        registers[m.TAPE_LINE] = self.layout.padded_width * self.real.itemsize
        registers[[m.EXTRINSIC, m.TABLE_CHECK_STEP]] = extrinsic, self.listing.by_check
        registers[[m.TABLE_EDGES, m.TABLE_COPIES]] = self.table_shape
        if self.spec.summing:
            self._edge_sums = edge_sums(self.code, self.layout, max(self.wave, 1))
            registers[m.EDGE_SUMS] = self._edge_sums.ctypes.data
        if self.spec.stateful:
            self._places = message_places(self.code, self.layout.circulant)
            registers[[m.MESSAGE_PLACES, m.NUM_EDGES]] = self._places.ctypes.data, self.code.pcm.nnz
        limits = (self.fixed.message_limit, self.fixed.total_limit) if self.fixed else (llr_max, 0)
        registers.view(np.float64)[[m.MESSAGE_LIMIT, m.TOTAL_LIMIT, m.LLR_MAX, m.STEP]] = *limits, llr_max, self.step
        return registers

    def new_memory(self, log_entries: int = 0) -> Memory:
        """Working memory for one group of frames, with room to log that many operations."""
        machine = np.concatenate([self.registers, np.zeros(log_entries * m.LOG_FIELDS, np.int64)])
        state, scratch = new_buffers(machine, self.spec, self.graph)
        windows, frames = self.program.windows, self.layout.frames
        sleepers = windows["size"][windows["stop"] == step.SOFT_BER_STOP].max(initial=0)
        sleepers = min(int(sleepers), self.code.chain.check_positions)
        work = step.Workspace(
            machine,
            counts=np.zeros((frames, step.COUNTERS), np.int64),
            awake=np.zeros(sleepers, np.int64),
            slept=np.zeros((sleepers, frames), np.int64),
            soft_ber=np.zeros((sleepers + 1, self.spec.lanes)),
            staging=self._staging(),
            cancelled=np.zeros(1, np.int64),
        )
        return Memory(work, state, scratch)

    def _staging(self) -> NDArray[np.uint32]:
        """Room for a group's LLRs, with those of the bits that are not sent in place."""
        code = self.code
        staging = np.zeros((self.layout.frames if code.num_sent < code.n else 0, code.n), self.real)
        staging[:, code.known] = -np.inf
        return staging.view(np.uint32)

    @cached_property
    def sent_runs(self) -> NDArray[np.int64]:
        """`Job.runs` for an input of the sent bits."""
        columns = self.code.sent_positions
        starts = np.flatnonzero(np.diff(columns, prepend=-2) != 1)
        runs = np.stack([starts, columns[starts], np.diff(starts, append=len(columns))], axis=1)
        return runs.astype(np.int64) * (self.real.itemsize // 4)

    @contextmanager
    def borrowed_memory(self) -> Iterator[Memory]:
        """Memory from an earlier call if there is any. Fresh pages would cost a single frame as much as decoding it."""
        try:
            memory = self._idle.pop()
        except IndexError:
            memory = self.new_memory()
        yield memory
        if memory.state.nbytes <= _MOST_IDLE_BYTES:
            self._idle.append(memory)

    def weighted(self, values: NDArray[Any], decided: int = 0) -> NDArray[Any]:
        """`[frames, bits]` values times the channel's weight, but for the first `decided` of each frame."""
        if (weight := self.outline.window.tables.channel_weight) is None:
            return values
        return values * np.where(np.arange(values.shape[1]) < decided, 1, weight).astype(self.real)

    def named(self, counts: NDArray[np.int64]) -> WorkCounts:
        """The driver's `[frames, COUNTERS]` counts."""
        length = self.code.chain.length
        latency = (
            min(self.outline.forward.first_size, length) + counts[:, step.WAITED] + length * counts[:, step.TURNED]
        )
        return WorkCounts(counts[:, step.CHECKS], counts[:, step.ITERATIONS], latency, counts[:, step.EDGES])
