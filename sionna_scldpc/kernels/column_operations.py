"""The operations of `machine.py` that run over columns."""

from collections.abc import Iterator

from llvmlite import ir

from sionna_scldpc.kernels import machine as m
from sionna_scldpc.kernels.check_rules import exp_negative
from sionna_scldpc.kernels.emitter import FEW_CHUNKS, Emitter
from sionna_scldpc.kernels.lanes import FLOAT64, INT8, INT32, INT64, Value, Variable, loop, size_of, when


def _pieces(emitter: Emitter) -> Iterator[Value]:
    """Like `chunks`, but the last vector overlaps the one before, so that none reaches past the caller's arrays."""
    return (index.minimum(emitter.width - emitter.spec.lanes) for index in emitter.chunks(FEW_CHUNKS))


def _frames(emitter: Emitter) -> Iterator[Value]:
    """Loop over the lanes of the mask."""
    for lane in loop(0, emitter.number(emitter.spec.lanes)):
        with when((emitter.mask >> lane & 1).differs(0)):
            yield lane


def _place(emitter: Emitter, register: int, column: Value, index: Value, item: int) -> Value:
    """The address in the caller's array of copy `index` (circulant layout) or frame `index` of a column."""
    place = emitter.column(column, m.COLUMN_PLACE)
    offset = (
        place * emitter.width + index if emitter.spec.circulant else place + index * emitter.registers[m.FRAME_LENGTH]
    )
    return emitter.registers[register] + offset * item


def load(emitter: Emitter, start: Value, stop: Value, result: Variable) -> None:
    """LOAD."""
    item, scratch, blank = size_of(emitter.real), emitter.registers[m.SCRATCH], emitter.number(0, emitter.reals)
    ordered = Variable(blank.equals(blank))
    per_step = (emitter.number(1, FLOAT64) / emitter.registers[m.STEP].bitcast(FLOAT64)).to(emitter.real)
    for column in loop(start, stop):
        address = emitter.slot(emitter.column(column, m.COLUMN_SLOT) + m.CHANNEL)
        for index in _pieces(emitter):
            if emitter.spec.circulant:
                llr = _place(emitter, m.INPUT, column, index, item).load(emitter.reals)
            else:
                scratch.store(blank)
                for lane in _frames(emitter):
                    (scratch + lane * item).store(_place(emitter, m.INPUT, column, lane, item).load(emitter.real))
                llr = scratch.load(emitter.reals)
            ordered.value &= llr.equals(llr)
            value = (-llr).clip(emitter.parameter(m.LLR_MAX))
            if emitter.fixed:
                value = (value * per_step).clip(emitter.parameter(m.MESSAGE_LIMIT)).call("rint")
                value = value.to(INT32).to(emitter.element)
            emitter.write(address, index, value)
        emitter.close(address)
    result.value = (~ordered.value).bitcast(ir.IntType(emitter.spec.lanes)).differs(0).to(INT64, signed=False)


def restart(emitter: Emitter, start: Value, stop: Value) -> None:
    """RESTART."""
    # LLVM cannot see that this is 0, and so does not turn a few stores into a call of memset.
    zero = emitter.zero.like(emitter.registers[m.ZERO].to(emitter.element))
    for column in loop(start, stop):
        slot, first = emitter.column(column, m.COLUMN_SLOT), emitter.column(column, m.COLUMN_LINK)
        channel, total = emitter.slot(slot + m.CHANNEL), emitter.slot(slot + m.TOTAL)
        for index in emitter.chunks(FEW_CHUNKS):
            emitter.write(total, index, emitter.read(channel, index))
        emitter.close(total)
        for link in loop(first, first + emitter.column(column, m.COLUMN_DEGREE)):
            message = emitter.slot(emitter.link(link, m.LINK_MESSAGE))
            for index in emitter.chunks(FEW_CHUNKS):
                emitter.write(message, index, zero)
            if not emitter.spec.in_place:
                emitter.close(message, zero)


def refresh(emitter: Emitter, start: Value, stop: Value) -> None:
    """REFRESH."""
    for column in loop(start, stop):
        slot, first = emitter.column(column, m.COLUMN_SLOT), emitter.column(column, m.COLUMN_LINK)
        channel, target = emitter.slot(slot + m.CHANNEL), emitter.slot(slot + m.TOTAL)
        end = first + emitter.column(column, m.COLUMN_DEGREE)
        for group in emitter.chunk_groups():
            totals = [Variable(emitter.read(channel, index)) for index in group]
            for link in loop(first, end):
                for index, total in zip(group, totals, strict=True):
                    message = emitter.rotated(m.LINK_READS, link, 0, index).load(emitter.vector)
                    total.value = emitter.add(total.value, message)
            for index, total in zip(group, totals, strict=True):
                emitter.write(target, index, total.value)
        emitter.close(target)


def refresh_neighbours(emitter: Emitter, start: Value, stop: Value, first_live: Value) -> None:
    """REFRESH_NEIGHBOURS."""
    for row in loop(start, stop):
        first, previous = emitter.row(row, m.ROW_EDGE), Variable(emitter.number(-1))
        for edge in loop(first, first + emitter.row(row, m.ROW_DEGREE)):
            column = emitter.edge(edge, m.EDGE_COLUMN)
            with when((column >= first_live) & column.differs(previous.value)):
                refresh(emitter, column, column + 1)
            previous.value = column


def emit(emitter: Emitter, start: Value, stop: Value, flags: Value) -> None:
    """EMIT."""
    item, scratch = size_of(emitter.real), emitter.registers[m.SCRATCH]
    for column in loop(start, stop):
        slot = emitter.column(column, m.COLUMN_SLOT)
        channel, total, decision = (emitter.slot(slot + kind) for kind in (m.CHANNEL, m.TOTAL, m.DECISION))
        for index in _pieces(emitter):
            value = Variable(emitter.read(total, index).to(emitter.real))
            with when((flags & m.COMBINE).differs(0)):
                earlier, own = (emitter.read(address, index).to(emitter.real) for address in (decision, channel))
                value.value = earlier + value.value - own
            llr = -(value.value * emitter.parameter(m.STEP) if emitter.fixed else value.value)
            llr = llr.clip(emitter.parameter(m.LLR_MAX))
            if emitter.spec.circulant:
                _place(emitter, m.OUTPUT, column, index, item).store(llr)
                _place(emitter, m.BITS, column, index, 1).store((llr >= 0).to(INT8, signed=False))
            else:
                scratch.store(llr)
                for lane in _frames(emitter):
                    one = (scratch + lane * item).load(emitter.real)
                    _place(emitter, m.OUTPUT, column, lane, item).store(one)
                    _place(emitter, m.BITS, column, lane, 1).store((one >= 0).to(INT8, signed=False))
        with when((flags & m.REMEMBER).differs(0)):
            for index in emitter.chunks():
                emitter.write(decision, index, emitter.read(total, index))
            emitter.close(decision)


def soft_ber(emitter: Emitter, start: Value, stop: Value, address: Value) -> None:
    """SOFT_BER. It leaves one float64 for each lane; in the circulant layout they add up to the frame's sum."""
    sums = Variable(emitter.number(0, emitter.reals))
    for column in loop(start, stop):
        total = emitter.slot(emitter.column(column, m.COLUMN_SLOT) + m.TOTAL)
        for index in emitter.chunks():
            odds = exp_negative(abs(emitter.to_llr(emitter.read(total, index))), emitter.parameter(m.LLR_MAX))
            sums.value += (odds / (odds + 1)).where(emitter.lanes_below(emitter.width - index), 0)
    address.store(sums.value.to(FLOAT64))
