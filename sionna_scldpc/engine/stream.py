"""The window step, one position at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.algorithms.outline import Outline
from sionna_scldpc.codes.code import Code
from sionna_scldpc.engine import machine as m
from sionna_scldpc.engine import window_step as step
from sionna_scldpc.engine.outputs import Output
from sionna_scldpc.engine.program import Listing
from sionna_scldpc.engine.setup import MachineSetup, Memory
from sionna_scldpc.engine.sweeps import enter, stage
from sionna_scldpc.kernels.compiling import kernel


@kernel(_nrt=False)
def _advance(work: Any, program: Any, arriving: int, end: int, first: int, stop: int, alarmed: int, mask: int) -> int:
    """Take in the positions `arriving:end`, each just before a stage needs it, and decide `first:stop`."""
    shape, sweep = program.shape[0], program.sweeps[0]
    for front in range(first, stop):
        needed = min(front + sweep.span, end)
        enter(work.machine, shape, arriving, needed, mask)
        arriving = needed
        alarmed = stage(work, program, sweep, front, m.REMEMBER if shape.remember else 0, alarmed, mask)
    enter(work.machine, shape, arriving, end, mask)
    return alarmed


class Stream:
    """The state of some frames that arrive position by position. It holds `ring` positions, or as few as it can."""

    def __init__(self, code: Code, outline: Outline, real: np.dtype[Any], ring: int = 0) -> None:
        self._setup = MachineSetup(Listing(code, outline, 1, prune=True), real, ring=ring)
        self._bits = code.z * code.chain.variables
        self.reset(0)

    def reset(self, frames: int) -> None:
        """Start again, with so many frames."""
        self._groups: list[Memory] = [self._setup.new_memory() for _ in range(0, frames, self._setup.layout.frames)]
        self._alarms = [0] * len(self._groups)

    def advance(self, llr: NDArray[Any], arriving: int, front: int, stop: int) -> Output:
        """Take in the `[frames, bits]` LLRs of positions from `arriving` on, and decide the positions `front:stop`.

        LLRs without bits end the chain before `arriving`.
        """
        setup, program = self._setup, self._setup.program
        end = arriving + llr.shape[1] // self._bits
        if not llr.shape[1]:
            shape = program.shape.copy()
            shape["length"] = shape["check_length"] = arriving
            program = program._replace(shape=shape)
        llr = setup.weighted(llr)
        lanes, length = setup.layout.frames, max(stop - front, end - arriving, 1) * self._bits
        if length != llr.shape[1]:  # The kernels step from frame to frame by one length, for input and output.
            llr = np.pad(llr, [(0, 0), (0, length - llr.shape[1])])
        soft, bits = np.empty_like(llr), np.empty(llr.shape, np.uint8)
        counts = np.zeros((len(llr), step.COUNTERS), np.int64)
        for group, memory in enumerate(self._groups):
            first, machine = group * lanes, memory.work.machine
            members, origin = min(lanes, len(llr) - first), first * length - front * self._bits
            machine[m.INPUT] = llr.ctypes.data + (first * length - arriving * self._bits) * llr.itemsize
            machine[m.OUTPUT] = soft.ctypes.data + origin * soft.itemsize
            machine[m.BITS], machine[m.FRAME_LENGTH] = bits.ctypes.data + origin, length
            memory.work.counts.fill(0)
            mask = -1 if members == 64 else (1 << members) - 1
            self._alarms[group] = _advance(memory.work, program, arriving, end, front, stop, self._alarms[group], mask)
            counts[first : first + members] = memory.work.counts[:members]
        decided = (stop - front) * self._bits
        named = setup.named(counts)
        named.latency[:] = setup.outline.span
        return Output(soft[:, :decided], bits[:, :decided], named)
