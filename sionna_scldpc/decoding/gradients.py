"""Gradients of a decoder's soft output, from the compiled backward pass."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.codes.code import Code
from sionna_scldpc.decoding.inputs import as_frames, check_pair, refuse_nan, whole_frames
from sionna_scldpc.decoding.plan import Plan, plan_for
from sionna_scldpc.decoding.program import rule_table, table_shape
from sionna_scldpc.kernels import adjoint, sweeps
from sionna_scldpc.kernels import machine as m
from sionna_scldpc.kernels.rule_gradients import SCRATCH_LINES
from sionna_scldpc.kernels.threads import for_ranges

_LEAST_TAPE_BYTES = 1 << 22
_GROUPS_A_SUM = 4  # Sums over fixed runs of frames are the same on any number of threads.


class Gradients(NamedTuple):
    """Gradients of the input, and of the (forward, plain) window's tables summed over frames; None for an unset one."""

    llr: NDArray[Any]
    weights: NDArray[np.float64] | None
    offsets: NDArray[np.float64] | None
    damping: NDArray[np.float64] | None


def gradients(
    code: Code,
    algorithm: Algorithm,
    llr: ArrayLike,
    upstream: ArrayLike,
    *,
    precision: str = "single",
    extrinsic: bool = False,
    threads: int | None = None,
) -> Gradients:
    """The gradients of `sum(upstream * decode(code, algorithm, llr).llr)`, or of that with `extrinsic_llr`.

    Clipping passes no gradient, rounding passes it unchanged, and each frame's choices (when to stop, which weights to
    use, whether to turn back) count as fixed.
    """
    check_pair(code, algorithm)
    plan = plan_for(code, algorithm, precision, extrinsic=extrinsic)
    frames, leading = whole_frames(code, llr, plan.real)
    if np.shape(upstream) != (*leading, code.n):
        raise ValueError(f"upstream has shape {np.shape(upstream)}: give the output's shape {(*leading, code.n)}")
    result = plan_gradients(plan, frames, as_frames(upstream, {code.n: "n"}, plan.real)[0], threads=threads)
    by_llr = result.llr if np.shape(llr)[-1] == code.n else result.llr[:, code.sent_positions]
    return result._replace(llr=by_llr.reshape(np.shape(llr)))


def plan_gradients(
    plan: Plan,
    llr: NDArray[Any],
    upstream: NDArray[Any],
    *,
    starts: NDArray[np.int64] | None = None,
    stages: int | None = None,
    window: int = 0,
    threads: int | None = None,
) -> Gradients:
    """`gradients` for the arguments of `Plan.run`, and for the tables of any `window` of the plan."""
    job, output = plan.job(llr, None, starts, stages)
    by_llr, llr_max = np.zeros_like(llr), plan.window.llr_max
    table = rule_table(plan.code, plan.parts, *plan.table_shape, integers=False).astype(plan.real)
    graph_tables = [np.stack(pair) for pair in zip(plan.graph[:3], plan.mirrored[:3], strict=True)]
    grain, sums = _GROUPS_A_SUM * plan.layout.frames, {}
    num_columns = llr.shape[1] // plan.layout.width if plan.layout.circulant else llr.shape[1]

    def to_lanes(values: NDArray[Any]) -> NDArray[Any]:
        if plan.layout.circulant:
            return values.reshape(num_columns, plan.layout.width)
        lanes = np.zeros((num_columns, plan.layout.width), plan.real)
        lanes[:, : len(values)] = values.T
        return lanes

    def work(start: int, stop: int) -> None:
        memory, frame = plan.new_memory(log_entries=4096), start
        slots = np.zeros((plan.graph.slots, plan.layout.width), plan.real)
        lines = np.zeros((adjoint.LINE_KINDS, SCRATCH_LINES * plan.graph.max_degree, plan.layout.width), plan.real)
        while frame < stop:
            end = frame + sweeps.group_size(
                job.starts, frame, min(stop, (frame // grain + 1) * grain), plan.layout.frames
            )
            machine = memory.work.machine
            machine[m.LOG_LENGTH] = 0
            if sweeps.decode_frames(memory.work, plan.program, job, frame, end):
                refuse_nan(llr)
            logged = int(machine[m.LOG_LENGTH])
            if m.LOG + logged * m.LOG_FIELDS > len(machine):
                memory = plan.new_memory(log_entries=2 * logged)
                continue
            if frame // grain not in sums:
                sums[frame // grain] = np.zeros(table.shape)
            by_output = to_lanes(np.where(np.abs(output.llr[frame:end]) < llr_max, upstream[frame:end], 0))
            by_input = np.zeros_like(by_output)
            slots.fill(0)
            state = adjoint.Adjoint(
                graph_tables[0],
                graph_tables[1],
                graph_tables[2],
                plan.graph.links,
                table,
                sums[frame // grain],
                slots,
                -by_output,
                by_input,
                int((job.starts[frame] - job.lead) * plan.program.shape[0]["columns"]),
                lines,
                plan.graph.plane,
                plan.layout.padded_width,
                float(plan.message_limit * plan.step),
                plan.layout.circulant,
                plan.spec.in_place,
                plan.spec.rule == "sum-product",
                plan.spec.send_decisions,
                plan.extrinsic,
            )
            log = machine[m.LOG :][: logged * m.LOG_FIELDS].reshape(logged, m.LOG_FIELDS)
            adjoint.backpropagate(state, machine[: m.LOG].copy(), memory.state, log, _LEAST_TAPE_BYTES)
            by_llr[frame:end] = -by_input.reshape(1, -1) if plan.layout.circulant else -by_input.T[: end - frame]
            frame = end

    for_ranges(work, len(llr), threads=threads, grain=grain)
    by_llr[np.abs(llr) > min(llr_max, plan.message_limit * plan.step)] = 0
    return Gradients(by_llr, *_by_tables(plan, window, sum((sums[key] for key in sorted(sums)), np.zeros(table.shape))))


def _by_tables(plan: Plan, number: int, by_entry: NDArray[np.float64]) -> list[NDArray[np.float64] | None]:
    """The rule table's gradient, summed down to the shapes of one window's tables."""
    windows = plan.parts.windows
    window, shapes = windows[number], [table_shape(plan.code, plan.parts, each) for each in windows]
    by_entry = np.split(by_entry, np.cumsum(np.prod(shapes, axis=1))[:-1])[number][..., : plan.code.z]
    by_entry = by_entry.reshape(*shapes[number], *by_entry.shape[1:])
    results: list[NDArray[np.float64] | None] = []
    for field, table in enumerate((window.tables.weights, window.tables.offsets, window.tables.damping)):
        shared = () if table is None else tuple(a for a in range(4) if a >= table.ndim or table.shape[a] == 1)
        results.append(None if table is None else by_entry[:, :, :, field].sum(axis=shared).reshape(table.shape))
    return results
