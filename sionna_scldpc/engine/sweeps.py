"""Move the window step along a chain: forward, again at a stall, or once more from the far end."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.engine import machine as m
from sionna_scldpc.engine.calls import copy_words, perform
from sionna_scldpc.engine.window_step import COUNTERS, TURNED, WAITED, Program, Workspace, iterate, tally, unsatisfied
from sionna_scldpc.kernels.compiling import kernel

NO_DETECTOR, PARITY_DETECTOR, GENIE = range(3)
FORWARD_ONLY, FIND_FAILURES, FULL, CHANNEL, TURBO = range(5)


class Job(NamedTuple):
    """A batch of frames, or of equally long pieces of frames."""

    llr: int  # address of [frames, length] input
    runs: NDArray[np.int64]  # [run, (place in the input, place among all columns, length)] in words; none if it has all
    input_words: int  # of one frame
    output: int  # address of [frames, length] output
    messages_in: int  # address of the [frames, edges] messages to start from, or 0
    messages_out: int  # and of those to end with
    message_bytes: int  # of one frame in those
    item: int  # bytes in an LLR
    bits: NDArray[np.uint8]  # [frames, length]
    codeword: NDArray[np.uint8]  # [frames, length] for a genie, and otherwise empty
    counts: NDArray[np.int64]  # [frames, COUNTERS]
    starts: NDArray[np.int64]  # [frames]: the first stage; frames that share a vector share it
    lead: int  # positions at the head of each piece that hold decisions from before its first stage
    stages: int
    backward: int


@kernel(_nrt=False)
def enter(machine: Any, shape: Any, start: int, stop: int, mask: int) -> int:
    """Bring the positions `start:stop` into the state. Return whether their input holds a NaN."""
    start, stop = max(start, 0) * shape.columns, min(stop, shape.length) * shape.columns
    invalid = perform(machine, m.LOAD, start, stop, 0, 0, mask)
    if shape.wave <= 1:  # The first wave does it, just before it needs the messages in the cache.
        perform(machine, m.RESTART, start, stop, 0, 0, mask)
    return invalid


@kernel(_nrt=False)
def stage(work: Workspace, program: Program, sweep: Any, front: int, flags: int, alarmed: int, mask: int) -> int:
    """Decide position `front`. Frames in `alarmed` follow a block error. Return those in which the checks show one."""
    machine, shape = work.machine, program.shape[0]
    if front == 0 and sweep.warm_up >= 0:
        iterate(work, program, sweep.warm_up, front, mask)
    for number, frames in ((sweep.window, mask & ~alarmed), (sweep.after_error, mask & alarmed)):
        if frames:
            iterate(work, program, number, front, frames)
    end = min(front + sweep.targets, shape.length)
    perform(machine, m.EMIT, front * shape.columns, end * shape.columns, flags, 0, mask)
    stalled = mask
    for number in range(sweep.first_retry, sweep.end_retry):
        retry = program.retries[number]
        stalled = unsatisfied(machine, shape, front, front + sweep.stall_positions, np.int64(m.TOTAL), stalled)
        if not stalled:
            break
        for frame in range(len(work.counts)):
            work.counts[frame, WAITED] = max(work.counts[frame, WAITED], retry.wait * (stalled >> frame & 1))
        for again in range(max(front - retry.back, 0), front + 1):
            iterate(work, program, retry.window, again, stalled)
            perform(machine, m.EMIT, again * shape.columns, (again + 1) * shape.columns, flags, 0, stalled)
    return unsatisfied(machine, shape, front, front + 1, np.int64(m.DECISION), mask) if shape.remember else 0


@kernel(_nrt=False)
def _genie(job: Job, first_frame: int, frames: int, start: int, stop: int) -> int:
    """The frames whose decisions `start:stop` differ from the codeword."""
    wrong = 0
    for frame in range(frames):
        bits, sent, differs = (
            job.bits[first_frame + frame, start:stop],
            job.codeword[first_frame + frame, start:stop],
            0,
        )
        for index in range(len(bits)):
            differs |= bits[index] ^ sent[index]
        wrong |= differs << frame
    return wrong


@kernel(_nrt=False)
def _gather(staging: Any, job: Job, first_frame: int, frames: int) -> None:
    """Copy the sent bits' LLRs to their columns. A group at a time, they stay in the cache."""
    for frame in range(frames):
        source, target = job.llr + 4 * (first_frame + frame) * job.input_words, np.int64(staging[frame].ctypes.data)
        for run in job.runs:
            copy_words(target + 4 * run[1], source + 4 * run[0], run[2])


@kernel(_nrt=False)
def _decode_group(work: Workspace, program: Program, job: Job, first_frame: int, frames: int) -> int:
    """Decode the frames that share a vector. Return whether their input holds a NaN."""
    machine, shape, first = work.machine, program.shape[0], job.starts[first_frame]
    origin = first_frame * job.bits.shape[1] - (first - job.lead) * shape.bits
    machine[m.INPUT], machine[m.OUTPUT] = job.llr + origin * job.item, job.output + origin * job.item
    if len(job.runs):
        _gather(work.staging, job, first_frame, frames)
        machine[m.INPUT] = work.staging.ctypes.data
    machine[m.BITS], machine[m.FRAME_LENGTH] = np.int64(job.bits.ctypes.data) + origin, job.bits.shape[1]
    mask, size = -1 if frames == 64 else (1 << frames) - 1, program.sweeps[0].span
    flags = m.REMEMBER if shape.remember else 0

    all_rows = shape.check_length * shape.checks * shape.rows
    machine[m.MESSAGES_IN] = job.messages_in + first_frame * job.message_bytes
    machine[m.MESSAGES_OUT] = job.messages_out + first_frame * job.message_bytes

    invalid = enter(machine, shape, first - job.lead, first + size - 1, mask)
    if job.lead:
        perform(machine, m.EMIT, max(first - job.lead, 0) * shape.columns, first * shape.columns, flags, 0, mask)
    for direction in range(2):
        sweep, alarmed, failed = program.sweeps[direction], 0, 0
        for front in range(first, min(first + job.stages, shape.length)):
            if direction == 0:
                invalid |= enter(machine, shape, front + size - 1, front + size, mask)
            if job.messages_in:  # Only a whole chain has them, and that has one stage.
                perform(machine, m.LOAD_MESSAGES, 0, all_rows, 0, 0, mask)
                perform(machine, m.SUM_UP, 0, shape.length * shape.columns, 0, 0, mask)
            # A genie judges the sweep's own decisions, so those go out first, and then the combined ones.
            later = sweep.detector == GENIE and flags & m.COMBINE
            detected = stage(work, program, sweep, front, 0 if later else flags, alarmed, mask)
            failed |= detected
            if sweep.detector == PARITY_DETECTOR:
                alarmed = detected
            elif sweep.detector == GENIE:
                position = shape.length - 1 - front if direction else front - first + job.lead
                alarmed = _genie(job, first_frame, frames, position * shape.bits, (position + 1) * shape.bits)
            if later:
                perform(machine, m.EMIT, front * shape.columns, (front + 1) * shape.columns, flags, 0, mask)
        if direction == 1:
            perform(machine, m.MIRROR, 0, 0, 0, 0, mask)
        if direction == 1 or job.backward == FORWARD_ONLY:
            break
        mask = failed | unsatisfied(machine, shape, shape.length, shape.check_length, np.int64(m.DECISION), mask)
        tally(work.counts, mask, np.int64(TURNED), np.int64(1))
        if not mask or job.backward == FIND_FAILURES:
            break
        if job.backward != FULL:
            perform(machine, m.RESTART, 0, shape.length * shape.columns, 0, 0, mask)
        flags |= m.COMBINE if job.backward == TURBO else 0
        perform(machine, m.MIRROR, 0, 0, 0, 0, mask)
    if job.messages_out:
        perform(machine, m.EMIT_MESSAGES, 0, all_rows, 0, 0, mask)
    return invalid


@kernel(_nrt=False)
def group_size(starts: Any, frame: int, stop: int, most: int) -> int:
    """How many frames from `frame` on can share a vector."""
    count = 1
    while count < most and frame + count < stop and starts[frame + count] == starts[frame]:
        count += 1
    return count


@kernel(_nrt=False)
def decode_frames(work: Workspace, program: Program, job: Job, frame: int, stop: int) -> int:
    """Decode the frames `frame:stop` of the job. Return whether their input holds a NaN."""
    invalid = 0
    while frame < stop and not work.cancelled[0]:
        frames = group_size(job.starts, frame, stop, program.shape[0].frames)
        for lane in range(frames):
            for field in range(COUNTERS):
                work.counts[lane, field] = 0
        invalid |= _decode_group(work, program, job, frame, frames)
        for lane in range(frames):
            for field in range(COUNTERS):
                job.counts[frame + lane, field] = work.counts[lane, field]
        frame += frames
    return invalid
