"""One launch decodes a batch: a program takes a frame at a time, and its lanes are the z copies of a circulant.

The steps are those of `sweeps.py` and `window_step.py`, with the same roundings. Lanes meet only in a program's
memory, so each step that touches it ends with a barrier. Inside, an LLR is log p(0)/p(1).
"""

# Triton unrolls loops over tuples that grow, and cannot read an annotation of one.
# mypy: disable-error-code="assignment, var-annotated"

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import triton
import triton.language as tl

from sionna_scldpc.engine.machine import Spec

Tile: TypeAlias = tl.tensor  # A number or an address, or one for each lane.

PUNCTURED, KNOWN = tl.constexpr(-1), tl.constexpr(-2)  # In `sources`.
_PACKED_SIGNS = tl.constexpr(27)  # The other five bits of the word name an edge.
_AT_ONCE = tl.constexpr(4)  # Loads that a loop of unknown length has in flight.


@dataclass(frozen=True, kw_only=True)
class Variant(Spec):
    """All that the kernel is compiled for. A message slot has `width` values, of which z count."""

    z: int
    tile: int  # bits that come in or go out at once
    length: int
    check_length: int
    checks: int
    variables: int
    lag: int  # decided positions that still take messages
    span: int
    stages: int
    targets: int  # positions that a stage decides
    # A program's memory: totals, with two more planes at these distances, and messages, with one more.
    plane: int
    channel: int  # 0 if the channel's values are not read again
    decision: int  # 0 if the totals serve
    heard: int
    total_values: int
    message_values: int
    number: Any  # the type that the lanes compute in
    word: Any  # integers of its size
    fixed: bool
    looks_up: bool
    layered: bool
    by_check: bool
    table_edges: int
    table_fields: int
    table_copies: int
    others: Any  # from the incoming magnitudes to the outgoing ones; None for min-sum
    amend: Any
    warms_up: bool
    adapts: bool
    resets: bool
    stops: bool
    fresh: bool  # the first iteration writes every message, so none is cleared first
    packs: bool  # a check keeps its two magnitudes and its signs in place of its messages
    inputs: int
    outputs: int
    hard_out: bool
    extrinsic: bool
    judges: bool  # whether to test every check of the decisions


class Site(NamedTuple):
    """Where a program finds its frame, its memory and the plan's tables, which `plan.py` describes."""

    llr: Tile
    output: Tile
    totals: Tile
    messages: Tile
    sources: Tile
    targets: Tile
    rows: Tile
    edges: Tile
    columns: Tile
    links: Tile
    windows: Tile
    iterations: Tile
    runs: Tile
    table: Tile
    limits: Tile  # of a message, of a total and of an LLR; the LLR of a unit, and its inverse


@triton.jit
def _rotated(copy: Tile, shift: Tile, V: tl.constexpr) -> Tile:
    """(copy + shift) mod z. Without a sign, the wrong one of the two candidates is the greater."""
    place = (copy + shift).to(tl.uint32)
    return tl.minimum(place, place - V.z).to(tl.int32)


@triton.jit
def _signed(value: Tile, signs: Tile, V: tl.constexpr) -> Tile:
    """`value`, negated where the word `signs` is negative."""
    if V.fixed:
        result = tl.where(signs < 0, -value, value)
    else:
        flip = signs & (-1 << (V.word.primitive_bitwidth - 1))
        result = (value.to(V.word, bitcast=True) ^ flip).to(V.number, bitcast=True)
    return result


@triton.jit
def _clipped(value: Tile, limit: Tile) -> Tile:
    return tl.minimum(tl.maximum(value, -limit), limit)


@triton.jit
def _weighted(magnitude: Tile, entry: Tile, limit: Tile, V: tl.constexpr) -> Tile:
    """weight · max(magnitude − offset, 0), within the limit. For integers the offset's field holds the bias."""
    weight = tl.load(entry)
    if V.looks_up:
        result = tl.load(entry + 4 + magnitude)
    elif V.fixed:
        result = tl.maximum(magnitude * weight + tl.load(entry + V.table_copies), 0) >> 5
    elif V.offsets:
        result = tl.maximum(magnitude - tl.load(entry + V.table_copies), 0.0) * weight
    else:
        result = magnitude * weight
    if V.fixed or V.others is not None or V.weight_axes > 2:  # Otherwise the input was clipped.
        result = tl.minimum(result, limit)
    return result


@triton.jit(noinline=True)  # With all degrees in one function, compiling takes minutes.
def _update(
    at: Site, row: Tile, entry: Tile, first_live: Tile, old: Tile, DEGREE: tl.constexpr, V: tl.constexpr
) -> None:
    """Update one protograph check. Columns before `first_live` are held. Only `old` copies have sent before."""
    PACKED: tl.constexpr = V.packs and DEGREE > 3 and DEGREE <= _PACKED_SIGNS
    SHARED: tl.constexpr = V.others is None and V.weight_axes == 2  # Only two magnitudes need a weight.
    edges = at.edges + 4 * tl.load(at.rows + 3 * row)
    slots = at.messages + tl.load(at.rows + 3 * row + 1)
    entry = at.table + entry * (V.table_edges * V.table_fields * V.table_copies)
    limit = tl.load(at.limits).to(V.number)
    total_limit = tl.load(at.limits + 1).to(V.number)
    cap = limit
    if SHARED and not V.fixed:  # Clip the input by so much that the output needs no clipping.
        weight = tl.maximum(tl.load(entry), 1e-30)
        cap = tl.div_rn(limit, weight) if V.number == tl.float32 else limit / weight
        cap = tl.minimum(cap + tl.load(entry + 1), limit)

    for first in range(0, V.z, V.lanes):
        copy = first + tl.arange(0, V.lanes)
        valid = copy < V.z
        messages = slots + copy
        if PACKED:
            low = tl.load(messages, copy < old, 0.0)
            high = tl.load(messages + V.width, copy < old, 0.0)
            word = tl.load(messages + 2 * V.width, copy < old, 0.0).to(tl.int32, bitcast=True)

        places = ()
        lasts = ()
        totals = ()
        for edge in tl.static_range(DEGREE):
            place = at.totals + (tl.load(edges + 4 * edge) + _rotated(copy, tl.load(edges + 4 * edge + 1), V))
            if PACKED:
                last = _signed(tl.where(word & 31 == edge, high, low), word << (DEGREE - 1 - edge), V)
            else:
                last = tl.load(messages + edge * V.width, copy < old, 0).to(V.number)
            places += (place,)
            lasts += (last,)
            totals += (tl.load(place, valid, 0).to(V.number),)

        writes = ()
        incoming = ()
        signs = ()
        magnitudes = ()
        parity = tl.full((V.lanes,), 0, V.word)
        for edge in tl.static_range(DEGREE):
            live = tl.load(edges + 4 * edge + 2) >= first_live if V.holds else True
            value = totals[edge] - lasts[edge]
            if V.saturate:
                value = _clipped(value, total_limit)
            if V.send_decisions:
                decision = totals[edge] if V.fixed else totals[edge] * tl.load(entry + 3 * V.table_copies)
                value = tl.where(live, value, decision)
            writes += (copy < tl.where(live, V.z, 0) if V.holds else valid,)
            incoming += (value,)
            if V.amend is not None:
                cell = messages + V.heard + edge * V.width
                value = tl.where(live, V.amend(value, tl.load(cell, copy < old, 0.0), entry, V.table_copies), value)
                tl.store(cell, value, writes[edge])
            signs += (value.to(V.word, bitcast=True),)
            magnitudes += (tl.abs(value),)
            parity ^= signs[edge]

        if V.others is None:
            least = tl.broadcast_to(cap, (V.lanes,))
            second = least
            for edge in tl.static_range(DEGREE):
                second = tl.minimum(second, tl.maximum(least, magnitudes[edge]))
                least = tl.minimum(least, magnitudes[edge])
            low = _signed(_weighted(least, entry, limit, V), parity, V) if SHARED else least
            high = _signed(_weighted(second, entry, limit, V), parity, V) if SHARED else second
        else:
            outgoing = V.others(magnitudes, limit, entry, V.table_copies)

        word = tl.full((V.lanes,), 0, tl.int32)
        weakest = word
        for edge in tl.static_range(DEGREE):
            new = tl.where(magnitudes[edge] == least, high, low) if V.others is None else outgoing[edge]
            if not SHARED:
                slot = tl.load(edges + 4 * edge + 3) if V.weight_axes > 2 else 0
                own = entry + slot * (V.table_fields * V.table_copies)
                own = own + tl.minimum(copy, V.z - 1) if V.weight_axes > 3 else own
                new = _signed(_weighted(new, own, limit, V), parity, V)
            new = _signed(new, signs[edge], V)
            if V.damped:
                damping = tl.load(entry + 2 * V.table_copies)
                new = lasts[edge] * damping + new * (1 - damping)
            if PACKED:
                word = (word.to(tl.uint32) >> 1).to(tl.int32) | (signs[edge] & (-1 << 31))
                weakest = tl.where(magnitudes[edge] == least, edge, weakest)
            else:
                tl.store(messages + edge * V.width, new, writes[edge])
            if V.in_place:
                total = incoming[edge] + new
                tl.store(places[edge], _clipped(total, total_limit) if V.saturate else total, writes[edge])
        if PACKED:
            tl.store(messages, low, valid)
            tl.store(messages + V.width, high, valid)
            tl.store(messages + 2 * V.width, (word | weakest).to(tl.float32, bitcast=True), valid)


@triton.jit
def _refresh(at: Site, column: Tile, V: tl.constexpr) -> None:
    """total = channel + messages, added in the order of the rows."""
    first_link = tl.load(at.columns + 3 * column)
    end_link = tl.load(at.columns + 3 * column + 1)
    totals = at.totals + tl.load(at.columns + 3 * column + 2)
    for first in range(0, V.z, V.lanes):
        copy = first + tl.arange(0, V.lanes)
        valid = copy < V.z
        total = tl.load(totals + V.channel + copy, valid, 0).to(V.number)
        for group in range(first_link, end_link, _AT_ONCE):
            for offset in tl.static_range(_AT_ONCE):
                link = at.links + 4 * tl.minimum(group + offset, end_link - 1)
                counts = copy < tl.where(group + offset < end_link, V.z, 0)
                if V.ordered:
                    counts &= (copy >= tl.load(link + 2)) & (copy < tl.load(link + 3))
                message = tl.load(at.messages + (tl.load(link) + _rotated(copy, tl.load(link + 1), V)), counts, 0)
                total = tl.where(counts, total + message.to(V.number), total)
                if V.saturate:
                    total = _clipped(total, tl.load(at.limits + 1).to(V.number))
        tl.store(totals + copy, total, valid)


@triton.jit
def _refresh_neighbours(at: Site, row: Tile, first_live: Tile, V: tl.constexpr) -> None:
    """What a layer with parallel edges does in place of writing totals, which two of its lanes would share."""
    tl.debug_barrier()
    first_edge = tl.load(at.rows + 3 * row)
    for edge in range(first_edge, first_edge + tl.load(at.rows + 3 * row + 2)):
        column = tl.load(at.edges + 4 * edge + 2)
        if column >= first_live:
            _refresh(at, column, V)


@triton.jit
def _restart(at: Site, start: Tile, stop: Tile, TOTALS: tl.constexpr, V: tl.constexpr) -> None:
    """Zero the messages to the positions `start:stop`, and with `TOTALS` go back to their channel values."""
    for column in range(start * V.variables, tl.minimum(stop, V.length) * V.variables):
        for first in range(0, V.z, V.lanes):
            copy = first + tl.arange(0, V.lanes)
            if TOTALS:
                totals = at.totals + tl.load(at.columns + 3 * column + 2) + copy
                tl.store(totals, tl.load(totals + V.channel, copy < V.z), copy < V.z)
            for link in range(tl.load(at.columns + 3 * column), tl.load(at.columns + 3 * column + 1)):
                messages = at.messages + tl.load(at.links + 4 * link) + copy
                tl.store(messages, 0, copy < V.z)
                if V.amend is not None:
                    tl.store(messages + V.heard, 0, copy < V.z)
    tl.debug_barrier()


@triton.jit
def _enter(at: Site, start: Tile, stop: Tile, V: tl.constexpr) -> Tile:
    """Bring the positions `start:stop` into memory. Return the places of a tile that have met a NaN."""
    end = tl.minimum(stop, V.length) * (V.variables * V.z)
    invalid = tl.full((V.tile,), 0, tl.int32)
    for first in range(start * (V.variables * V.z), end, V.tile):
        bit = first + tl.arange(0, V.tile)
        source = tl.load(at.sources + bit, bit < end, PUNCTURED)
        llr = tl.where(source == KNOWN, float("-inf"), tl.load(at.llr + source, source >= 0, 0.0))
        invalid |= (llr != llr).to(tl.int32)
        value = _clipped(llr * -1.0, tl.load(at.limits + 2))
        if V.fixed:
            rounder: tl.constexpr = 1.5 * 2.0**at.llr.dtype.element_ty.fp_mantissa_width  # A tie goes to the even.
            value = (_clipped(value * tl.load(at.limits + 4), tl.load(at.limits)) + rounder - rounder).to(V.number)
        tl.store(at.totals + bit % V.plane, value, bit < end)
        if V.channel:
            tl.store(at.totals + V.channel + bit % V.plane, value, bit < end)
    tl.debug_barrier()
    if V.stateful:
        for column in range(V.length * V.variables):
            _refresh(at, column, V)
        tl.debug_barrier()
    elif not V.fresh:
        _restart(at, start, stop, False, V)
    return invalid


@triton.jit
def _emit(at: Site, front: Tile, V: tl.constexpr) -> None:
    """Decide the targets of a stage."""
    end = (front + V.targets) * (V.variables * V.z)
    for first in range(front * (V.variables * V.z), end, V.tile):
        bit = first + tl.arange(0, V.tile)
        target = tl.load(at.targets + bit, bit < end, -1)
        totals = at.totals + bit % V.plane
        total = tl.load(totals, bit < end, 0)
        if V.decision:
            tl.store(totals + V.decision, total, bit < end)
        value = total.to(at.llr.dtype.element_ty)
        if V.extrinsic:
            value -= tl.load(totals + V.channel, bit < end, 0).to(value.dtype)
        llr = _clipped(value * -tl.load(at.limits + 3), tl.load(at.limits + 2))
        tl.store(at.output + target, (llr >= 0).to(llr.dtype) if V.hard_out else llr, target >= 0)
    tl.debug_barrier()


@triton.jit
def _unsatisfied(at: Site, start: Tile, stop: Tile, PLANE: tl.constexpr, V: tl.constexpr) -> Tile:
    """1 if a check of the positions `start:stop` fails. The lanes compare notes after 1, 3, 7, ... rows."""
    row = start * V.checks
    end = tl.minimum(stop, V.check_length) * V.checks
    failed = 0
    while (row < end) & (failed == 0):
        odd = tl.full((V.lanes,), 0, tl.int1)
        pause = tl.minimum(2 * row - start * V.checks + 1, end)
        for each in range(row, pause):
            first_edge = tl.load(at.rows + 3 * each)
            end_edge = first_edge + tl.load(at.rows + 3 * each + 2)
            for first in range(0, V.z, V.lanes):
                copy = first + tl.arange(0, V.lanes)
                parity = tl.full((V.lanes,), 0, tl.int1)
                for group in range(first_edge, end_edge, _AT_ONCE):
                    for offset in tl.static_range(_AT_ONCE):
                        edge = at.edges + 4 * tl.minimum(group + offset, end_edge - 1)
                        place = at.totals + (PLANE + tl.load(edge) + _rotated(copy, tl.load(edge + 1), V))
                        parity ^= tl.load(place, copy < tl.where(group + offset < end_edge, V.z, 0), 1) <= 0
                odd |= parity
        failed = tl.max(odd.to(tl.int32))
        row = pause
    tl.debug_barrier()
    return failed


@triton.jit
def _iterate(at: Site, number: Tile, front: Tile, V: tl.constexpr) -> Tile:
    """Run the iterations of window `number` at position `front`, and return how many they were."""
    window = at.windows + 8 * number  # The fields of `window_step.WINDOW`.
    if V.resets:  # noqa: SIM102  This test is made while compiling, and the next while running.
        if tl.load(window + 4) != 0:
            _restart(at, front, front + tl.load(window), True, V)
    first_live = tl.maximum(front - V.lag, 0) * V.variables
    first_row = front * V.checks
    most = tl.load(window + 3)
    count = 0
    while count < most:
        iteration = at.iterations + 4 * tl.minimum(tl.load(window + 1) + count, tl.load(window + 2))
        old = tl.where(count > 0, V.z, 0) if V.fresh else V.z
        for run in range(tl.load(iteration), tl.load(iteration + 1)):
            end_row = tl.minimum(first_row + tl.load(at.runs + 2 * run + 1), V.check_length * V.checks)
            for row in range(first_row + tl.load(at.runs + 2 * run), end_row):
                entry = tl.load(iteration + 2) + (row - first_row if V.by_check else 0)
                degree = tl.load(at.rows + 3 * row + 2)
                for case in tl.static_range(len(V.degrees)):
                    if degree == V.degrees[case]:
                        _update(at, row, entry, first_live, old, V.degrees[case], V)
                if V.layered:
                    if not V.in_place:
                        _refresh_neighbours(at, row, first_live, V)
                    tl.debug_barrier()
        if not V.layered:
            tl.debug_barrier()
            for column in range(first_live, tl.minimum(front + tl.load(iteration + 3), V.length) * V.variables):
                _refresh(at, column, V)
            tl.debug_barrier()
        count += 1
        if V.stops:  # noqa: SIM102
            if (tl.load(window + 5) != 0) & (count >= tl.load(window + 7)) & (count < most):
                most = tl.where(_unsatisfied(at, front, front + tl.load(window + 6), 0, V) == 0, count, most)
    return count


@triton.jit
def _decode_frame(at: Site, counts: Tile, V: tl.constexpr) -> None:
    """Windows are numbered as `Listing` does it: the plain one, that after an error, and then the warm-up."""
    invalid = tl.full((V.tile,), 0, tl.int32)
    iterations = 0
    alarmed = 0
    failed = 0
    for front in range(V.stages):
        invalid |= _enter(at, tl.where(front == 0, 0, front + V.span - 1), front + V.span, V)
        for attempt in range(tl.where((front == 0) & V.warms_up, 0, 1), 2):
            iterations += _iterate(at, tl.where(attempt == 0, 2 if V.adapts else 1, alarmed), front, V)
        _emit(at, front, V)
        if V.adapts or V.judges:
            stop = tl.where(front == V.stages - 1, V.check_length, front + 1)
            found = _unsatisfied(at, front, stop, V.decision, V)
            failed |= found
            if V.adapts:
                alarmed = found
    if tl.max(invalid) != 0:  # No error can be raised from here, so the frame says that it means nothing.
        failed = 1
        for first in range(0, V.outputs, V.tile):
            place = first + tl.arange(0, V.tile)
            tl.store(at.output + place, float("nan"), place < V.outputs)
    tl.store(counts, iterations)
    tl.store(counts + 1, 1 - failed)


# Without the hint that an address is aligned, every tile gives the same copy to the same thread.
@triton.jit(do_not_specialize=["frames", "llr", "output", "totals", "messages", "sources", "targets", "table"])
def decode(
    llr: Tile,
    output: Tile,
    totals: Tile,
    messages: Tile,
    sources: Tile,
    targets: Tile,
    rows: Tile,
    edges: Tile,
    columns: Tile,
    links: Tile,
    windows: Tile,
    iterations: Tile,
    runs: Tile,
    table: Tile,
    limits: Tile,
    counts: Tile,
    ticket: Tile,
    frames: Tile,
    V: tl.constexpr,
) -> None:
    """Programs draw frames until none is left, and pass over those whose `counts` say that they have converged."""
    frame = tl.atomic_add(ticket, 1, sem="relaxed").to(tl.int64)
    while frame < frames:
        program = tl.program_id(0).to(tl.int64)
        at = Site(
            llr + frame * V.inputs,
            output + frame * V.outputs,
            totals + program * V.total_values,
            messages + (frame if V.stateful else program) * V.message_values,
            sources,
            targets,
            rows,
            edges,
            columns,
            links,
            windows,
            iterations,
            runs,
            table,
            limits,
        )
        if tl.load(counts + 2 * frame + 1) == 0:
            _decode_frame(at, counts + 2 * frame, V)
        frame = tl.atomic_add(ticket, 1, sem="relaxed").to(tl.int64)
