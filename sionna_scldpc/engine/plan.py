"""The engine's door: an algorithm made ready for a code."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.codes.code import Code
from sionna_scldpc.engine import sweeps as driver
from sionna_scldpc.engine.backward import GRADIENT_LIMIT, backward_pass
from sionna_scldpc.engine.inputs import real_dtype, refuse_nan
from sionna_scldpc.engine.jobs import Workload
from sionna_scldpc.engine.outputs import Gradients, Output, Snapshot
from sionna_scldpc.engine.program import Listing
from sionna_scldpc.engine.setup import MachineSetup
from sionna_scldpc.engine.tuning import frames_are_faster
from sionna_scldpc.engine.watching import snapshots
from sionna_scldpc.engine.window_step import TURNED
from sionna_scldpc.kernels.threads import for_ranges, thread_count


class Plan:
    """Decodes `[frames, n]` LLRs in which known bits are −inf. One plan serves many threads.

    Args:
        target_size: Positions that each stage outputs.
        extrinsic: Whether to take the channel values out of the totals before they are clipped and output.
        stateful: Whether whole-code decoding returns its messages, and can start from given ones.
        circulant: Overrides the choice of layout, for tests and benchmarks.
    """

    def __init__(
        self,
        code: Code,
        algorithm: Algorithm,
        precision: str = "single",
        target_size: int = 1,
        extrinsic: bool = False,
        stateful: bool = False,
        *,
        circulant: bool | None = None,
    ) -> None:
        algorithm.check(code)
        self.code, self.outline, self.real = code, algorithm.outline(code), real_dtype(precision)
        if stateful and not self.outline.whole_chain:
            raise ValueError(
                f"{algorithm.type_name} drops its messages as it moves on, so it has no state to return or to "
                "start from: use BeliefPropagation"
            )
        listing = Listing(code, self.outline, target_size, prune=True)
        self._set_up = partial(MachineSetup, listing, self.real, extrinsic=extrinsic, stateful=stateful)
        self._setup = self._set_up(circulant)
        self.state_length = self._setup.state_length
        self._across_frames: MachineSetup | None = None
        self._may_switch = circulant is None

    def run(
        self,
        llr: NDArray[Any],
        *,
        codeword: NDArray[np.uint8] | None = None,
        starts: NDArray[np.int64] | None = None,
        stages: int | None = None,
        state: NDArray[Any] | None = None,
        threads: int | None = None,
    ) -> Output:
        """Decode frames, or with `starts` pieces of frames. Whole frames may hold the sent bits alone.

        A piece begins with the decided LLRs of the w positions before its first stage, and goes on with the channel
        LLRs that its `stages` windows cover. Positions outside the chain are ignored.
        """
        setup = self._fastest(len(llr), threads) if starts is None else self._setup
        sent_only = starts is None and stages is None and llr.shape[1] == self.code.num_sent > 0
        batch = Workload(setup, llr, codeword=codeword, starts=starts, stages=stages, state=state, sent_only=sent_only)
        if self.outline.backward is None or setup.layout.frames == 1:
            _work_through(batch, batch.job, threads)
            return batch.output()
        # Frames that share a vector would all wait for the backward sweep of one: gather the failures first.
        _work_through(batch, batch.job._replace(backward=driver.FIND_FAILURES), threads)
        failed = np.flatnonzero(batch.counts[:, TURNED])
        again = Workload(
            setup, llr[failed], codeword=None if codeword is None else codeword[failed], sent_only=sent_only
        )
        _work_through(again, again.job, threads)
        batch.llr[failed], batch.bits[failed], batch.counts[failed] = again.llr, again.bits, again.counts
        return batch.output()

    def vjp(
        self,
        llr: NDArray[Any],
        upstream: NDArray[Any],
        *,
        starts: NDArray[np.int64] | None = None,
        stages: int | None = None,
        state: NDArray[Any] | None = None,
        state_upstream: NDArray[Any] | None = None,
        breakwater: bool = False,
        limit: float | None = GRADIENT_LIMIT,
        by_frame: bool = False,
        threads: int | None = None,
    ) -> Gradients:
        """The gradients of `sum(upstream * output.llr) + sum(state_upstream * output.state)` for `run`'s output.

        Clipping passes no gradient, rounding passes it unchanged, and each frame's choices (when to stop, which
        weights to use, whether to turn back) count as fixed.

        Args:
            breakwater: Whether the tables are those of the forward sweep's `after_error` window, not its plain one.
            limit: What a check passes back on an edge is clipped to this, times the frame's largest upstream value.
                A frame that does not converge is chaotic, and its exact gradient, which None gives, can overflow.
            by_frame: Whether each table's gradient has a first axis of frames, or is summed over them.
        """
        number = int(self._setup.listing.sweeps[0]["after_error" if breakwater else "window"])
        if number < 0:
            raise ValueError("breakwater=True needs a second set of tables: pass an Adaptive decoder")
        batch = Workload(self._setup, llr, starts=starts, stages=stages, state=state)
        by_llr, by_entry, by_state = backward_pass(batch, upstream, state_upstream, limit, by_frame, threads)
        by_table = self._setup.listing.by_tables(number, by_entry if by_frame else by_entry.sum(axis=0)[None])
        tables = {name: each if by_frame else each[0] for name, each in by_table.items()}
        decided = batch.job.lead * self.code.chain.variables * self.code.z
        if self.outline.window.tables.channel_weight is not None and not breakwater:
            shares = (by_llr * np.where(by_llr == 0, 0, llr))[:, decided:].sum(axis=1, dtype=np.float64)
            tables["channel_weight"] = shares[:, None, None] if by_frame else shares.sum().reshape(1, 1)
        return Gradients(self._setup.weighted(by_llr, decided), tables, by_state)

    def watch(self, llr: NDArray[Any], codeword: NDArray[np.uint8] | None = None) -> Iterator[Snapshot]:
        """Decode `[1, n]` LLRs without pruning any update, and show the window after each iteration."""
        setup = MachineSetup(Listing(self.code, self.outline, 1, prune=False), self.real, watched=True)
        return snapshots(Workload(setup, llr, codeword=codeword))

    def _fastest(self, frames: int, threads: int | None) -> MachineSetup:
        """The setup that gives the output soonest for so many frames. All give the same."""
        usual = self._setup
        # The layouts add the messages of parallel edges in different orders, which floats would show.
        exact = usual.fixed is not None or not usual.graph.parallel_edges
        if not (self._may_switch and exact):
            return usual
        if not frames_are_faster(self.code, self.outline, usual.layout, frames, thread_count(threads)):
            return usual
        self._across_frames = self._across_frames or self._set_up(False)
        return self._across_frames


def _work_through(batch: Workload, job: driver.Job, threads: int | None) -> None:
    setup, cancelled = batch.setup, np.zeros(1, np.int64)

    def work(start: int, stop: int) -> None:
        with setup.borrowed_memory() as memory:
            if driver.decode_frames(memory.work._replace(cancelled=cancelled), setup.program, job, start, stop):
                refuse_nan(batch.input)

    grain, cost = setup.layout.frames, batch.most_edge_updates
    for_ranges(work, len(batch.input), threads=threads, grain=grain, cost=cost, cancelled=cancelled)
