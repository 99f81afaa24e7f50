"""Reverse-mode differentiation of a logged sequence of the operations in `machine.py`.

The log is replayed in segments. Each starts from a saved copy of the state, records what its check updates read, and is
then undone operation by operation on a second state that holds gradients. That state has the same slots, unrotated.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.kernels import machine as m
from sionna_scldpc.kernels.compiling import kernel
from sionna_scldpc.kernels.operations import perform
from sionna_scldpc.kernels.rule_gradients import min_sum_gradient, ordered_sum, sum_product_gradient


class Adjoint(NamedTuple):
    """The graph, the rule and the gradients of one group of frames. Graph tables are `[plain or mirrored, …]`."""

    rows: NDArray[np.int32]
    edges: NDArray[np.int32]
    columns: NDArray[np.int32]
    links: NDArray[np.int32]
    table: NDArray[Any]  # the rule table, with real weights and offsets
    table_gradient: NDArray[np.float64]
    slots: NDArray[Any]  # [slot, width] gradients of the state
    output: NDArray[Any]  # [column, width] gradients of the output, in the kernels' sign; used up
    input: NDArray[Any]  # [column, width] gradients of the input, in the kernels' sign
    first_column: int  # of `output` and `input`
    lines: NDArray[Any]  # [kind, edge, width] scratch
    plane: int
    tape_width: int
    limit: float
    circulant: bool
    in_place: bool
    sum_product: bool
    send_decisions: bool
    extrinsic: bool


NEW, INCOMING, WEIGHTS, WEIGHT_GRADIENT, RULE_SCRATCH, LINE_KINDS = range(6)


@kernel(_nrt=False)
def _add(target: Any, source: Any) -> None:
    for index in range(len(target)):
        target[index] += source[index]


@kernel(_nrt=False)
def _add_rotated(target: Any, source: Any, shift: int) -> None:
    """The transpose of reading `target` rotated by `shift`."""
    _add(target[shift:], source[: len(target) - shift])
    _add(target[:shift], source[len(target) - shift :])


@kernel(_nrt=False)
def _take(target: Any, source: Any, on: Any) -> None:
    """Move the lanes that are on from `source` to `target`, and zero the other lanes of `target`."""
    for index in range(len(target)):
        target[index] = source[index] * on[index]
        source[index] -= target[index]


@kernel("machine", _nrt=False)
def _undo_column(a: Adjoint, operation: int, column: Any, flags: int, on: Any) -> None:
    slot, place, moved = column[m.COLUMN_SLOT], column[m.COLUMN_PLACE] - a.first_column, a.lines[NEW, 0]
    channel, total, decision = a.slots[slot + m.CHANNEL * a.plane], a.slots[slot], a.slots[slot + m.DECISION * a.plane]
    if operation == m.LOAD:
        _take(a.input[place], channel, on)
    elif operation == m.EMIT:
        if flags & m.REMEMBER:
            _take(moved, decision, on)
            _add(total, moved)
        _take(moved, a.output[place], on)
        _add(total, moved)
        for index in range(len(moved) if flags & m.COMBINE else 0):
            decision[index] += moved[index]
            channel[index] -= moved[index]
        for index in range(len(moved) if a.extrinsic else 0):
            channel[index] -= moved[index]
    else:
        _take(moved, total, on)
        _add(channel, moved)
        for link in range(column[m.COLUMN_LINK], column[m.COLUMN_LINK] + column[m.COLUMN_DEGREE]):
            message = a.slots[a.links[link, m.LINK_MESSAGE]]
            if operation == m.RESTART:
                _take(moved, message, on)
            else:
                _add_rotated(message, moved, np.int64(a.links[link, m.LINK_SHIFT]))


@kernel("machine", "rule_gradients", _nrt=False)
def _undo_row(a: Adjoint, row: Any, edges: Any, entry: int, first_live: int, tape: Any, on: Any) -> None:
    """The transpose of UPDATE. `tape` is `[edge, (incoming, old message), width]`."""
    width, copies, table, gradient = len(on), a.table.shape[3], a.table[entry], a.table_gradient[entry]
    damping, copy = table[0, m.DAMPING, 0], row[m.ROW_COPY] if copies > 1 else 0
    decision_weight = table[0, m.DECISION_WEIGHT, 0]
    for edge in range(len(edges)):
        message, new = a.slots[row[m.ROW_MESSAGE] + edge], a.lines[NEW, edge]
        weights, given = a.lines[WEIGHTS, edge], table[edges[edge, m.EDGE_WEIGHT] % len(table), m.WEIGHT]
        live = edges[edge, m.EDGE_COLUMN] >= first_live
        for index in range(width):
            new[index] = message[index] * on[index] if live else 0
            message[index] += (damping - 1) * new[index]
            weights[index] = given[copy]
        for index in range(width if a.circulant and copies > 1 else 0):
            weights[index] = given[index]
        for index in range(width if a.send_decisions and not live else 0):
            tape[edge, 0, index] *= decision_weight

    lines = a.lines[NEW], a.lines[WEIGHTS], a.lines[INCOMING], a.lines[WEIGHT_GRADIENT], a.lines[RULE_SCRATCH]
    if a.sum_product:
        by_offset, by_damping = sum_product_gradient(tape, lines, a.limit, damping)
    else:
        by_offset, by_damping = min_sum_gradient(tape, lines, a.limit, table[0, m.OFFSET, 0], damping)
    gradient[0, m.OFFSET, 0] += by_offset
    gradient[0, m.DAMPING, 0] += by_damping

    for edge in range(len(edges)):
        incoming, message = a.lines[INCOMING, edge], a.slots[row[m.ROW_MESSAGE] + edge]
        if edges[edge, m.EDGE_COLUMN] >= first_live or not a.send_decisions:
            for index in range(width):
                message[index] -= incoming[index]
        else:
            for index in range(width):
                incoming[index] *= decision_weight
        _add_rotated(a.slots[edges[edge, m.EDGE_SLOT]], incoming, np.int64(edges[edge, m.EDGE_SHIFT]))
        by_weight, weights = a.lines[WEIGHT_GRADIENT, edge], gradient[edges[edge, m.EDGE_WEIGHT] % len(table), m.WEIGHT]
        if a.circulant and copies > 1:
            for index in range(width):
                weights[index] += by_weight[index]
        else:
            weights[copy] += ordered_sum(by_weight)


@kernel("machine", "rule_gradients", _nrt=False)
def _undo(a: Adjoint, entry: Any, side: int, check_step: int, tape: Any, end: int, on: Any) -> int:
    """Undo one logged operation, whose records end at `tape[end]`. Return where they begin."""
    operation, start, stop, first, second = entry[0], entry[1], entry[2], entry[3], entry[4]
    if operation != m.UPDATE and operation != m.REFRESH_NEIGHBOURS:
        for column in range(start, stop):
            _undo_column(a, operation, a.columns[side, column], first, on)
        return end
    for number in range(stop - 1, start - 1, -1):
        row = a.rows[side, number]
        edges = a.edges[side, row[m.ROW_EDGE] : row[m.ROW_EDGE] + row[m.ROW_DEGREE]]
        # An update in place is the same function as an update followed by a refresh of its columns.
        for edge in range(len(edges) if a.in_place or operation == m.REFRESH_NEIGHBOURS else 0):
            if edges[edge, m.EDGE_COLUMN] >= second:
                _undo_column(a, np.int64(m.REFRESH), a.columns[side, edges[edge, m.EDGE_COLUMN]], first, on)
        if operation == m.UPDATE:
            end -= len(edges)
            _undo_row(a, row, edges, first + row[m.ROW_CHECK] * check_step, second, tape[end : end + len(edges)], on)
    return end


@kernel("machine", "operations", _nrt=False)
def _replay(a: Adjoint, machine: Any, log: Any, sides: Any, side: int, tape: Any, recording: bool) -> tuple[int, int]:
    """Perform `log` again. Return the side that the machine is left on, and the number of records."""
    end = 0
    for number in range(len(log)):
        entry = log[number]
        operation, start, stop, first, second, mask = entry[0], entry[1], entry[2], entry[3], entry[4], entry[5]
        if sides[number] != side:
            perform(machine, m.MIRROR, 0, 0, 0, 0, 0)
            side = sides[number]
        if operation == m.UPDATE and recording:
            for row in range(start, stop):
                perform(machine, m.RECORD, row, row + 1, tape[end:].ctypes.data, second, mask)
                perform(machine, m.UPDATE, row, row + 1, first, second, mask)
                end += a.rows[side, row, m.ROW_DEGREE]
        elif operation != m.MIRROR:
            perform(machine, operation, start, stop, first, second, mask)
    return side, end


@kernel("machine", "operations", "rule_gradients", _nrt=False)
def _undo_segment(a: Adjoint, check_step: int, log: Any, sides: Any, tape: Any, end: int, on: Any) -> None:
    for number in range(len(log) - 1, -1, -1):
        for lane in range(0 if a.circulant else len(on)):
            on[lane] = log[number, 5] >> lane & 1
        end = _undo(a, log[number], sides[number], check_step, tape, end, on)


@kernel("machine", _nrt=False)
def _survey(rows: Any, log: Any, sides: Any, recorded: Any) -> None:
    """For each logged operation: whether the graph is mirrored, and how many edges were recorded before it."""
    side = recorded[0] = 0
    for number in range(len(log)):
        operation, total = log[number, 0], recorded[number]
        side ^= operation == m.MIRROR
        for row in range(log[number, 1], log[number, 2] if operation == m.UPDATE else 0):
            total += rows[side, row, m.ROW_DEGREE]
        sides[number], recorded[number + 1] = side, total


@kernel(_nrt=False)
def _copy(target: Any, source: Any) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@kernel("machine", "operations", "rule_gradients")
def backpropagate(a: Adjoint, machine: Any, state: Any, log: Any, least_tape_bytes: int) -> None:
    """Turn `a.output` into `a.input`, and add to `a.table_gradient`. `machine` must have no room for a log.

    The saved states and the tape get equal shares of memory, so both grow with the square root of the work.
    """
    sides, recorded = np.empty(len(log), np.int64), np.empty(len(log) + 1, np.int64)
    _survey(a.rows, log, sides, recorded)
    record_bytes = 2 * a.tape_width * a.slots.itemsize
    budget = max(least_tape_bytes, (float(recorded[-1]) * record_bytes * len(state)) ** 0.5) / record_bytes
    bounds, count, longest = np.zeros(len(log) + 1, np.int64), 0, 0
    for number in range(1, len(log) + 1):
        records = recorded[number] - recorded[bounds[count]]
        if records >= budget or number == len(log):
            count += 1
            bounds[count], longest = number, max(longest, records)

    tape, saved = np.empty((longest + 1, 2, a.tape_width), a.slots.dtype), np.empty((count, len(state)), np.uint8)
    side, on = np.int64(0), np.ones(a.slots.shape[1], a.slots.dtype)
    for step in range(2 * count - 1):  # Forward through all segments but the last, then backward through all.
        segment, backward = min(step, 2 * count - 2 - step), step >= count - 1
        start, stop = bounds[segment], bounds[segment + 1]
        if step != count - 1:
            _copy(state if backward else saved[segment], saved[segment] if backward else state)
        side, end = _replay(a, machine, log[start:stop], sides[start:stop], side, tape, backward)
        if backward:
            _undo_segment(a, machine[m.TABLE_CHECK_STEP], log[start:stop], sides[start:stop], tape, end, on)
