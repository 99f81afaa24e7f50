"""A batch of frames in the form that the driver reads, with room for its output."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.engine import window_step as step
from sionna_scldpc.engine.outputs import Output
from sionna_scldpc.engine.setup import MachineSetup
from sionna_scldpc.engine.sweeps import Job

_NO_CODEWORD = np.zeros((0, 0), np.uint8)
_NO_RUNS = np.zeros((0, 3), np.int64)


class Workload:
    """The arguments of `Plan.run`. It keeps alive every array that `job` holds only the address of."""

    def __init__(
        self,
        setup: MachineSetup,
        llr: NDArray[Any],
        *,
        codeword: NDArray[np.uint8] | None = None,
        starts: NDArray[np.int64] | None = None,
        stages: int | None = None,
        state: NDArray[Any] | None = None,
        sent_only: bool = False,
    ) -> None:
        code, outline, chain = setup.code, setup.outline, setup.code.chain
        if codeword is None and outline.needs_codeword:
            raise ValueError("detector='genie' needs the sent codeword: pass codeword=, or use detector='parity'")
        if (starts is not None or stages is not None) and outline.backward is not None:
            raise ValueError("a backward sweep needs whole frames: use the forward window for pieces")
        if state is not None and not setup.spec.stateful:
            raise ValueError("state needs a plan that was made with stateful=True")
        decided = 0 if starts is None else chain.memory * chain.variables * code.z
        self.setup, self.input = setup, setup.weighted(np.ascontiguousarray(llr, setup.real), decided)
        allocate = np.empty if stages is None else np.zeros
        sent_only = sent_only and code.num_sent < code.n
        shape = (len(llr), code.n) if sent_only else llr.shape
        self.llr, self.bits = allocate(shape, setup.real), allocate(shape, np.uint8)
        self.counts = np.empty((len(llr), step.COUNTERS), np.int64)

        state_shape = (len(llr), setup.state_length)
        self.state_in = None if state is None else np.ascontiguousarray(state, setup.real)
        self.state_out = np.empty(state_shape, setup.real) if setup.spec.stateful else None
        if self.state_in is not None and self.state_in.shape != state_shape:
            raise ValueError(f"state has shape {self.state_in.shape}: give {state_shape}")

        stages = stages or (1 if outline.whole_chain else chain.length)
        lead, earliest = (0, 0) if starts is None else (chain.memory, int(starts.min(initial=chain.length)))
        needed = lead + min(stages + outline.span - 1, chain.length - earliest)
        if shape[1] < needed * chain.variables * code.z or earliest < 0:
            raise ValueError(f"llr has shape {llr.shape}: give the {needed} positions that the stages reach")
        if lead and any(retry.back for retry in outline.forward.retries):
            raise ValueError("a window that moves back needs whole frames: use its plain window for pieces")
        starts = np.zeros(len(llr), np.int64) if starts is None else np.ascontiguousarray(starts, np.int64)
        self.job = Job(
            llr=address(self.input),
            runs=setup.sent_runs if sent_only else _NO_RUNS,
            input_words=llr.shape[1] * setup.real.itemsize // 4,
            output=address(self.llr),
            messages_in=address(self.state_in),
            messages_out=address(self.state_out),
            message_bytes=state_shape[1] * setup.real.itemsize,
            item=setup.real.itemsize,
            bits=self.bits,
            codeword=_NO_CODEWORD if codeword is None else codeword,
            counts=self.counts,
            starts=starts,
            lead=lead,
            stages=stages,
            backward=setup.listing.backward,
        )

    @property
    def most_edge_updates(self) -> float:
        """A bound on the work of one frame, near enough to tell milliseconds from seconds."""
        return self.setup.listing.most_edge_updates * self.job.stages

    def output(self) -> Output:
        return Output(self.llr, self.bits, self.setup.named(self.counts), self.state_out)


def address(array: NDArray[Any] | None) -> int:
    """Where an array begins; 0 for none."""
    return 0 if array is None else array.ctypes.data
