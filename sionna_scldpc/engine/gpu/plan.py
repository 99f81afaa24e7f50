"""An outline made ready for a GPU: the CPU's graph and program as tensors, and the launch."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
import triton
import triton.language as tl
from numpy.lib.recfunctions import structured_to_unstructured
from numpy.typing import NDArray

from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.algorithms.geometry import has_parallel_edges, protograph
from sionna_scldpc.algorithms.outline import Outline
from sionna_scldpc.algorithms.tables import TABLES
from sionna_scldpc.algorithms.unrolling import sliding_view, unrolled
from sionna_scldpc.codes.code import Code
from sionna_scldpc.engine import machine as m
from sionna_scldpc.engine import window_step as step
from sionna_scldpc.engine.gpu import kernel
from sionna_scldpc.engine.gpu.rules import rule_functions
from sionna_scldpc.engine.graph import Layout, build_graph, message_places
from sionna_scldpc.engine.program import Listing
from sionna_scldpc.engine.setup import spec_of
from sionna_scldpc.rules import MinSum
from sionna_scldpc.rules.expressions import ON_ARRAYS

_WARP, _MOST_LANES = 32, 128
_PROGRAMS_A_PROCESSOR = 4
_ON_TENSORS = {**ON_ARRAYS, "constant": float, "where": torch.where, "floor": torch.floor, "rint": torch.round}


class Ends(NamedTuple):
    """What goes into a plan and what comes out.

    Attributes:
        sources: For each column its place in the input, or `kernel.PUNCTURED` or `kernel.KNOWN`.
        outputs: The column of each output.
        judges: Whether to find out which frames converge.
    """

    sources: NDArray[np.int64]
    outputs: NDArray[np.int64]
    hard_out: bool = False
    extrinsic: bool = False
    judges: bool = False

    @classmethod
    def of(cls, code: Code, inputs: NDArray[np.int64], outputs: NDArray[np.int64], **options: bool) -> Ends:
        """The ends at which `inputs` are the columns that come in."""
        sources = np.full(code.n, kernel.PUNCTURED.value)
        sources[inputs] = np.arange(len(inputs))
        sources[code.known] = kernel.KNOWN.value
        return cls(sources, outputs, **options)


class GpuOutput(NamedTuple):
    """`[frames, outputs]` LLRs or bits, `[frames]` counts and flags, and the messages of a stateful plan."""

    values: torch.Tensor
    iterations: torch.Tensor
    converged: torch.Tensor
    state: torch.Tensor | None = None


def gpu_plan(code: Code, outline: Outline, ends: Ends, like: torch.Tensor, stateful: bool = False) -> Any:
    """The plan for `[frames, inputs]` LLRs with the width, type and device of `like`."""
    return Laps(code, outline, ends, like) if outline.goes_round(code) else GpuPlan(code, outline, ends, like, stateful)


def table_values(code: Code, outline: Outline) -> NDArray[np.float64]:
    """The flat rule table, and then the channel's weight. A plan takes any such values at run time."""
    listing = Listing(sliding_view(code) if outline.goes_round(code) else code, outline, 1, prune=True)
    return np.append(listing.rule_table(*_table_shape(listing), integers=False), outline.window.table("channel_weight"))


def _table_shape(listing: Listing) -> tuple[int, int]:
    """The edges and the copies that have values of their own."""
    code, axes = listing.code, listing.weight_axes
    return protograph(code).num_slots if axes > 2 else 1, code.z if axes > 3 else 1


class GpuPlan:
    """Decodes with one launch, on the current stream, and never waits for it.

    Args:
        stages: How many positions to decide, if not all.
    """

    def __init__(
        self, code: Code, outline: Outline, ends: Ends, like: torch.Tensor, stateful: bool = False, stages: int = 0
    ) -> None:
        self._real, self._device = like.dtype, like.device
        self._fixed = fixed = outline.window.rule.fixed_point
        self._stored = getattr(torch, fixed.dtype) if fixed else like.dtype
        chain, z, window = code.chain, code.z, outline.window
        listing = Listing(code, outline, 1, prune=True)
        program, windows = listing.program(np.zeros(1, step.SHAPE)), listing.windows

        layout = Layout(circulant=True, lanes=z, width=z, item=1)
        ring, real = min(listing.ring, chain.check_positions), np.dtype(f"f{like.element_size()}")
        spec = spec_of(listing, layout, build_graph(code, layout, ring), real, stateful)
        # Parallel edges add up as they do in the CPU's layout for this code.
        ordered = spec.ordered or (has_parallel_edges(code) and not Layout.choose(code, 1).circulant)
        graph = build_graph(code, layout, ring, ordered=ordered)

        lanes = min(max(triton.next_power_of_2(z), _WARP), _MOST_LANES)
        width, plane = triton.cdiv(z, _WARP) * _WARP, graph.plane * z
        degrees = tuple(int(degree) for degree in np.unique(graph.rows[:, m.ROW_DEGREE]) if degree)
        spec = replace(spec, lanes=lanes, width=width, degrees=degrees, ordered=ordered)
        others, amend = rule_functions(window.rule, degrees, real)
        resets = any(each.messages == "reset" for each in windows)
        fresh = outline.whole_chain and not stateful and window.tables.active is None
        fresh &= spec.in_place or window.schedule == "flooding"
        adapts = outline.forward.after_error is not None
        number = tl.int32 if fixed else tl.float32 if real == np.float32 else tl.float64
        plain = number == tl.float32 and others is None and not spec.damped and spec.weight_axes == 2
        targets = chain.length if outline.whole_chain else 1
        self.variant = kernel.Variant(
            **vars(spec),
            z=z,
            tile=max(min(triton.next_power_of_2(targets * chain.variables * z), 8 * lanes), lanes),
            length=chain.length,
            check_length=chain.check_positions,
            checks=chain.checks,
            variables=chain.variables,
            lag=chain.memory if window.decided == "active" else 0,
            span=outline.span,
            stages=stages or chain.length // targets,
            targets=targets,
            plane=plane,
            channel=plane if resets or stateful or ends.extrinsic or not spec.in_place else 0,
            decision=2 * plane if (adapts or ends.judges) and not outline.whole_chain else 0,
            heard=graph.message_slots * width,
            total_values=triton.cdiv(3 * plane, 128) * 128,
            message_values=graph.message_slots * width * (1 if amend is None else 2),
            number=number,
            word=tl.int64 if number == tl.float64 else tl.int32,
            fixed=fixed is not None,
            looks_up=spec.rule.lookup is not None,
            layered=window.schedule == "layered",
            by_check=listing.by_check,
            table_edges=_table_shape(listing)[0],
            table_fields=m.RULE_FIELDS + spec.rule.fields,
            table_copies=_table_shape(listing)[1],
            others=others,
            amend=amend,
            warms_up=bool(window.warm_up),
            adapts=adapts,
            resets=resets,
            stops=any(each.stop for each in windows),
            fresh=fresh,
            packs=fresh and spec.in_place and plain,
            inputs=like.shape[1],
            outputs=len(ends.outputs),
            hard_out=ends.hard_out,
            extrinsic=ends.extrinsic,
            judges=ends.judges,
        )
        self.options = {"num_warps": lanes // _WARP, "num_stages": 1, "enable_fp_fusion": False}

        rows, edges, columns, links = graph.rows.T, graph.edges.T, graph.columns.T, graph.links.T
        places = np.full(code.n, -1)
        places[ends.outputs] = np.arange(len(ends.outputs))
        tables: dict[str, Any] = {
            "sources": [ends.sources],
            "targets": [places],
            "rows": [rows[m.ROW_EDGE], rows[m.ROW_MESSAGE] * width, rows[m.ROW_DEGREE]],
            "edges": [edges[m.EDGE_COLUMN] * z % plane, *edges[[m.EDGE_SHIFT, m.EDGE_COLUMN, m.EDGE_WEIGHT]]],
            "columns": [
                columns[m.COLUMN_LINK],
                columns[m.COLUMN_LINK] + columns[m.COLUMN_DEGREE],
                columns[m.COLUMN_PLACE] * z % plane,
            ],
            "links": [
                links[m.LINK_MESSAGE] * width,
                graph.link_reads[:, 0] % layout.slot_bytes,
                *links[[m.LINK_LOW, m.LINK_HIGH]],
            ],
            "windows": structured_to_unstructured(program.windows).T[:8],
            "iterations": structured_to_unstructured(program.iterations).T,
            "runs": program.runs.T,
        }
        self.tables = {name: self._tensor(np.stack(fields, axis=1), torch.int32) for name, fields in tables.items()}
        limits = (fixed.message_limit, fixed.total_limit) if fixed else (window.llr_limit, 0)
        unit = fixed.step if fixed else 1.0
        self.tables["limits"] = self._tensor([*limits, window.llr_limit, unit, 1 / unit], like.dtype)
        self._values = self._prepared(self._tensor(table_values(code, outline), torch.float64))
        self._weighs = window.tables.channel_weight is not None
        if stateful:
            degree = rows[m.ROW_DEGREE]
            slots = np.repeat(rows[m.ROW_MESSAGE] - rows[m.ROW_EDGE], degree) + np.arange(degree.sum())
            cells = np.empty(code.pcm.nnz, np.int64)
            cells[message_places(code, circulant=True)] = slots[:, None] * width + np.arange(z)
            self._cells = self._tensor(cells if amend is None else [cells, cells + self.variant.heard], torch.int64)

    def _tensor(self, values: Any, dtype: torch.dtype) -> torch.Tensor:
        return torch.tensor(np.ascontiguousarray(values), dtype=dtype, device=self._device)

    def _prepared(self, values: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """From `table_values`, the rule table as the kernel reads it, and the channel's weight."""
        variant = self.variant
        table = values[:-1].view(-1, variant.table_edges, variant.table_fields, variant.table_copies)
        table[:, :, m.DAMPING].clamp_(0, 1)  # A PyTorch optimiser applies no constraint.
        if self._fixed:
            self._fixed.convert(table, _ON_TENSORS)
        weight = values[-1].clamp(*TABLES["channel_weight"].bounds).to(self._real)
        return table.to(torch.int32 if self._fixed else self._real), weight

    def _programs(self, frames: int) -> int:
        """How many frames are decoded at once."""
        on_gpu = self._device.type == "cuda"
        processors = torch.cuda.get_device_properties(self._device).multi_processor_count if on_gpu else 1
        return min(frames, processors * _PROGRAMS_A_PROCESSOR)

    def arguments(self, llr: torch.Tensor, programs: int, values: torch.Tensor | None = None) -> dict[str, Any]:
        """Those of `kernel.decode`, with new memory."""
        variant, frames = self.variant, len(llr)
        counts = llr.new_zeros(2 * frames + 1, dtype=torch.int32)
        table, weight = self._values if values is None else self._prepared(values)
        return self.tables | {
            "llr": (llr * weight if self._weighs else llr).contiguous(),
            "table": table,
            "output": llr.new_empty((frames, variant.outputs)),
            "totals": llr.new_empty((programs, variant.total_values), dtype=self._stored),
            "messages": llr.new_empty(
                (frames if variant.stateful else programs, variant.message_values), dtype=self._stored
            ),
            "counts": counts[:-1].view(frames, 2),
            "ticket": counts[-1:],
            "frames": frames,
            "V": variant,
        }

    def run(
        self,
        llr: torch.Tensor,
        table: torch.Tensor | None = None,
        state: torch.Tensor | None = None,
        earlier: GpuOutput | None = None,
    ) -> GpuOutput:
        """Decode `[frames, inputs]` LLRs. A frame with a NaN gives NaN.

        Args:
            table: `table_values` in place of the outline's. They are overwritten.
            state: For a stateful plan, the messages to start from.
            earlier: A result to write over, in which the frames that have converged stay as they are.
        """
        programs = self._programs(len(llr))
        arguments = self.arguments(llr, programs, table)
        counts, messages = arguments["counts"], arguments["messages"]
        if earlier is not None:
            arguments["output"], counts[:, 1] = earlier.values, earlier.converged
        if state is not None:
            messages[:, self._cells.view(-1)] = self._as_messages(state)
        if programs:
            with torch.cuda.device(llr.get_device()):
                kernel.decode[(programs,)](**arguments, **self.options)
        if state is not None:
            state = messages[:, self._cells.view(-1)].to(self._real) * -self.tables["limits"][3]
        return GpuOutput(arguments["output"], counts[:, 0], counts[:, 1], state)

    def _as_messages(self, state: torch.Tensor) -> torch.Tensor:
        limit, unit = self.tables["limits"][0], self.tables["limits"][3]
        values = (state / -unit).round() if self._fixed else -state
        values[:, : self._cells.shape[-1]].clamp_(-limit, limit)  # What a check last heard is not clipped.
        return values.to(self._stored)


class Laps:
    """A window that goes round a ring, in the laps of `ring.RingPlan`. No iteration at all tests a lap's checks."""

    def __init__(self, code: Code, outline: Outline, ends: Ends, like: torch.Tensor) -> None:
        assert code.ring is not None
        length, columns = code.ring.length, np.arange(code.n)
        self._laps = []
        for lead_in in sorted({min(outline.window.size + code.ring.memory, length), length}):
            chain, sources = unrolled(code, lead_in + length + outline.span - 1)
            first = lead_in * code.n // length
            lap = Ends(
                ends.sources[sources], first + np.argsort(sources[first : first + code.n]), False, ends.extrinsic
            )
            self._laps.append(GpuPlan(chain, outline, lap, like, stages=lead_in + length))
        idle = BeliefPropagation(num_iter=0, rule=MinSum(), llr_max=None).outline(code)
        last = Ends(columns, ends.outputs, ends.hard_out, judges=True)
        self._judge = GpuPlan(code, idle, last, like.new_empty((0, code.n)))

    def run(self, llr: torch.Tensor, table: torch.Tensor | None = None, state: None = None) -> GpuOutput:
        earlier, iterations = None, 0
        for lap in self._laps:
            whole = lap.run(llr, None if table is None else table.clone(), earlier=earlier)
            result, iterations = self._judge.run(whole.values), iterations + whole.iterations
            earlier = whole._replace(converged=result.converged)
        return result._replace(iterations=iterations)
