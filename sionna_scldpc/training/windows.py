"""The windows that training looks at: counting their errors, and collecting the hard ones as pieces of frames.

A piece is one such window with the stages around it that it needs, so that it can be decoded without its frame.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sionna_scldpc.algorithms.adaptive import Adaptive
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.algorithms.belief_propagation import BeliefPropagation
from sionna_scldpc.algorithms.outline import Outline
from sionna_scldpc.algorithms.tables import Tables
from sionna_scldpc.codes.code import Code
from sionna_scldpc.engine import AnyPlan, Output, new_plan
from sionna_scldpc.links.builtin import default_rate, names_information
from sionna_scldpc.training.frames import Llrs, Source

Integers = NDArray[np.int64]

_LLRS_A_BATCH = 1 << 21
_FIRST_BATCH = 64
_WORDS = 16
_BURST_WINDOWS = 3  # how far a piece follows a burst, in window lengths


class Kind(NamedTuple):
    """Which windows of a frame count. Unless it says otherwise, those up to the frame's first error.

    Attributes:
        reach: How much of the frame is decoded, in window lengths. 0 is the first window alone.
        whole: The frame is one window. That serves whole codes and rings, of which no piece can be decoded alone.
        detached: Eb/N0 is at the uncoupled rate.
        skips_start: A window is collected only if all the stages that its piece replays lie before it.
        after_error: Those count that follow an error.
        bursts: A piece begins at a first error, and follows the burst.
    """

    reach: float = math.inf
    whole: bool = False
    detached: bool = False
    skips_start: bool = False
    after_error: bool = False
    bursts: bool = False


KINDS = {
    "first": Kind(reach=0, detached=True),
    "chain": Kind(),
    "inner": Kind(reach=6, skips_start=True),
    "after-error": Kind(skips_start=True, after_error=True),
    "bursts": Kind(bursts=True),
    "frame": Kind(reach=0, whole=True),
}


class FrameCounts(NamedTuple):
    """For each frame: the windows that count and the errors among them, all wrong blocks and bits, and the updates."""

    windows: Integers
    errors: Integers
    blocks: Integers
    bits: Integers
    updates: Integers


class Pool(NamedTuple):
    """Pieces in the form of `Plan.run`, with the first stage of each and the stage for which it was chosen."""

    llr: Llrs
    starts: Integers
    chosen: Integers

    @property
    def size(self) -> int:
        return len(self.starts)

    def take(self, picks: Integers) -> "Pool":
        return Pool(self.llr[picks], self.starts[picks], self.chosen[picks])


def joined(pools: Sequence[Pool]) -> Pool:
    return Pool(*map(np.concatenate, zip(*pools, strict=True)))


def draw_batch(pools: Sequence[Pool], size: int, rng: np.random.Generator) -> Pool:
    """Equal shares of the pools, ordered by start, since only pieces that start alike can share a vector."""
    share = -(-size // len(pools))
    batch = joined([pool.take(rng.choice(pool.size, share, replace=pool.size < share)) for pool in pools])
    return batch.take(np.argsort(batch.starts, kind="stable"))


class Windows:
    """The windows of one kind, in frames from one source, for decoders with one outline.

    Args:
        for_search: Whether the pieces are for the search, which needs longer ones than gradients do.
        same_failures: Whether the decoders differ only after an error, so that the same frames fail under all.

    Attributes:
        length, lead, position_bits: The positions of a frame, the decided ones at a piece's head, and the bits of one.
        frame_stages: The stages that are decoded in each frame.
        before, stages: The stages of a piece that lie before the chosen one, and all of them.
        counted: Which columns count as wrong.
    """

    def __init__(
        self,
        kind: Kind,
        code: Code,
        outline: Outline,
        source: Source,
        *,
        for_search: bool = False,
        same_failures: bool = False,
    ) -> None:
        self.kind = kind
        self.code = code
        self.source = source
        self.meter = source.meter
        self._rate = default_rate(code, kind.detached)
        self._size = 1 if kind.whole else outline.window.size
        self._failures: dict[tuple[int, range], tuple[FrameCounts, Llrs]] | None = {} if same_failures else None
        self.length = 1 if kind.whole else code.chain.length
        self.lead = 0 if kind.whole else code.chain.memory
        self.position_bits = code.n // self.length
        self.frame_stages = int(np.clip(kind.reach * self._size, 1, self.length))
        self.before, self.stages = self._span(outline, for_search)
        self.piece_llrs = (self.lead + self.stages + self._size - 1) * self.position_bits
        self.counted = ~np.isin(np.arange(code.n), code.known)
        if names_information(code):
            self.counted = np.isin(np.arange(code.n), code.info_positions)

    def _span(self, outline: Outline, for_search: bool) -> tuple[int, int]:
        """The earlier stages rebuild what the chosen one inherits, and share in the gradient."""
        kind, window = self.kind, outline.window
        if not (kind.reach and self.lead):
            return 0, 1
        extra = int(kind.after_error)  # A piece's first stage knows of no error, and uses the plain tables.
        only_decisions = (window.messages, window.decided) == ("reset", "decision")
        stages = self.lead + 1 + extra if only_decisions else window.size
        stages = max(1 + extra, min(stages, self.length // 2 if kind.skips_start else self.length))
        if kind.bursts:
            return stages - 1, min(stages + _BURST_WINDOWS * window.size, self.length)
        if for_search and window.messages == "keep":  # Another decoder may meet the same stall some stages later.
            stages = min(3 * window.size // 2 + 1, self.frame_stages)
            return min(window.size + 1, stages // 2 if kind.skips_start else stages - 1), stages
        return stages - 1, stages

    def count(
        self,
        algorithms: Sequence[Algorithm],
        ebno_db: float,
        key: int,
        frames: int,
        *,
        enough: float = math.inf,
        seconds: float = math.inf,
        again: bool = False,
    ) -> list[FrameCounts]:
        """Each decoder's counts on the same frames.

        Args:
            frames, enough, seconds: It ends with so many frames, errors of the first decoder, or seconds of work.
            again: Whether the frames will be needed once more.
        """
        is_partial = self.frame_stages < self.length
        plans = [new_plan(self.code, self.bare(each) if is_partial else each) for each in algorithms]
        batches = []
        spent, errors = self.meter.stopwatch(), 0
        for numbers in self._batches(frames):
            if again and self._failures is not None:
                batches.append([self._recount(self._failures, plan, ebno_db, key, numbers) for plan in plans])
            else:
                llr = self.draw(ebno_db, key, numbers, again=again)
                batches.append([self._tally(plan, llr) for plan in plans])
            errors += int(batches[-1][0].errors.sum())
            if errors >= enough or spent() >= seconds:
                break
        return [FrameCounts(*map(np.concatenate, zip(*parts, strict=True))) for parts in zip(*batches, strict=True)]

    def _recount(
        self, failures: dict[Any, Any], plan: AnyPlan, ebno_db: float, key: int, numbers: range
    ) -> FrameCounts:
        """The counts of some frames. After the first time only those that fail are decoded."""
        if (key, numbers) not in failures:
            llr = self.draw(ebno_db, key, numbers)
            counts = self._tally(plan, llr)
            failures[key, numbers] = counts, llr[counts.blocks > 0]
            return counts
        first, llr = failures[key, numbers]
        table = np.array(first)
        if len(llr):
            table[:, first.blocks > 0] = self._tally(plan, llr)
        return FrameCounts(*table)

    def collect(
        self,
        algorithm: Algorithm,
        ebno_db: float,
        key: int,
        frames: int,
        *,
        size: int,
        below: float,
        seconds: float = math.inf,
    ) -> Pool:
        """Up to `size` pieces around windows whose least correct target LLR is `below` or less.

        It ends sooner with so many `frames`, or `seconds` of work.
        """
        plan, rng = new_plan(self.code, algorithm), np.random.default_rng(key)
        spent, missing = self.meter.stopwatch(), size
        pools = []
        for numbers in self._batches(frames):
            llr = self.draw(ebno_db, key, numbers)
            decided = self._by_stage(self._decode(plan, llr).llr)
            margins = -decided.max(axis=2)
            wanted = self._eligible(margins <= 0) & (margins <= below)
            wanted[:, : self.before * self.kind.skips_start] = False
            frame, stage = np.nonzero(wanted)
            chosen = rng.permutation(len(frame))[:missing]
            pools.append(self._cut(llr, decided, frame[chosen], stage[chosen]))
            missing -= len(chosen)
            if not missing or spent() >= seconds:
                break
        return joined(pools)

    def bare(self, algorithm: Algorithm) -> Algorithm:
        """The part of a decoder that these pieces train, without its retries and backward sweep."""
        outline = algorithm.outline(self.code)
        if self.kind.after_error or self.kind.bursts or isinstance(algorithm, BeliefPropagation):
            return algorithm
        if not outline.whole_chain:
            return outline.window
        shared = {name: getattr(outline.window, name) for name in ("num_iter", "rule", "schedule", "llr_max", "tables")}
        return BeliefPropagation(early_stop=outline.window.stop is not None, **shared)

    def draw(self, ebno_db: float, key: int, numbers: range, *, stages: int = 0, again: bool = False) -> Llrs:
        """The LLRs that the first `stages` of these frames need; by default all the stages that are decoded."""
        positions = min((stages or self.frame_stages) + self._size - 1, self.length)
        return self.source.draw(ebno_db, self._rate, key, numbers, positions * self.position_bits, again=again)

    def run(self, plan: AnyPlan, llr: Llrs, **options: Any) -> Output:
        """`plan.run` for LLRs of the all-zero word."""
        words = self._words_for(plan, llr, options.get("starts"))
        options.setdefault("threads", self.source.threads)
        if words is None:
            return plan.run(llr, **options)
        output = plan.run(_flipped(llr, words), codeword=words if plan.outline.needs_codeword else None, **options)
        return output._replace(llr=_flipped(output.llr, words), bits=output.bits ^ words)

    def table_gradients(self, plan: AnyPlan, llr: Llrs, upstream: Llrs, **options: Any) -> dict[str, NDArray[Any]]:
        """Those of `plan.vjp`, for the output of `run`."""
        if (words := self._words_for(plan, llr, options.get("starts"))) is not None:
            llr, upstream = _flipped(llr, words), _flipped(upstream, words)
        return plan.vjp(llr, upstream, threads=self.source.threads, **options).tables

    def _words_for(self, plan: AnyPlan, llr: Llrs, starts: Integers | None) -> NDArray[np.uint8] | None:
        """Codewords to decode in place of zeros: for a genie, and for fixed point, where totals of 0 often decide 1."""
        if not (plan.outline.window.rule.fixed_point or plan.outline.needs_codeword):
            return None
        rows = np.arange(len(llr)) % _WORDS
        if starts is None:
            return self._words[rows, : llr.shape[1]]
        by_position = self._words.reshape(_WORDS, self.length, -1)
        return by_position[rows[:, None], self._positions(starts, self.length)].reshape(llr.shape)

    @cached_property
    def _words(self) -> NDArray[np.uint8]:
        return self.code.encode(np.random.default_rng(0).integers(0, 2, (_WORDS, self.code.k), np.uint8))

    def placed(self, pool: Pool) -> dict[str, Any]:
        """What `run` and `table_gradients` need to know of these pieces."""
        return {} if self.kind.whole else {"starts": pool.starts, "stages": self.stages}

    def _batches(self, frames: int) -> Iterator[range]:
        """The numbers of so many frames, in batches that start small because a few frames may be enough."""
        length = min(self.frame_stages + self._size - 1, self.length) * self.position_bits
        largest = max(_FIRST_BATCH, _LLRS_A_BATCH // length // _FIRST_BATCH * _FIRST_BATCH)
        done, size = 0, _FIRST_BATCH
        while done < frames:
            yield range(done, min(done + size, frames))
            done += size
            size = min(2 * size, largest)

    def _decode(self, plan: AnyPlan, llr: Llrs) -> Output:
        output = self.run(plan, llr, stages=self.frame_stages if self.frame_stages < self.length else None)
        self.meter.charge_decoding(int(output.counts.edge_updates.sum()), llr.size, len(llr))
        return output

    def _by_stage(self, values: NDArray[Any]) -> NDArray[Any]:
        """`[frame, stage, bit]`: what the stages have decided."""
        return values[:, : self.frame_stages * self.position_bits].reshape(len(values), self.frame_stages, -1)

    def _eligible(self, wrong: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """`[frame, stage]`: the windows that count, given those that are `wrong`."""
        wrong_before = np.pad(wrong[:, :-1], [(0, 0), (1, 0)])
        return wrong_before if self.kind.after_error else ~np.logical_or.accumulate(wrong_before, axis=1)

    def _tally(self, plan: AnyPlan, llr: Llrs) -> FrameCounts:
        output = self._decode(plan, llr)
        wrong = self._by_stage(output.bits & self.counted[: llr.shape[1]])
        failed = wrong.any(axis=2)
        eligible = self._eligible(np.asarray(failed))
        by_block = wrong.reshape(len(llr), -1, self.code.n // self.code.chain.length).sum(axis=2, dtype=np.int64)
        return FrameCounts(
            windows=eligible.sum(axis=1),
            errors=(eligible & failed).sum(axis=1),
            blocks=(by_block > 0).sum(axis=1),
            bits=by_block.sum(axis=1),
            updates=output.counts.check_updates,
        )

    def _cut(self, llr: Llrs, decided: Llrs, frames: Integers, chosen: Integers) -> Pool:
        """The pieces around stage `chosen[i]` of frame `frames[i]`. Each begins with the decisions before it."""
        llr = llr.reshape(len(llr), -1, self.position_bits)
        starts = np.clip(chosen - self.before, 0, self.frame_stages - self.stages)
        positions = self._positions(starts, llr.shape[1])
        pieces = llr[frames[:, None], positions]
        pieces[:, : self.lead] = decided[frames[:, None], positions[:, : self.lead]]
        return Pool(pieces.reshape(len(starts), self.piece_llrs), starts, chosen)

    def _positions(self, starts: Integers, length: int) -> Integers:
        """`[piece, position]` in a frame of this `length`. The decoder ignores those that lie beyond it."""
        return np.clip(starts[:, None] + np.arange(-self.lead, self.stages + self._size - 1), 0, length - 1)


def _flipped(values: Llrs, words: NDArray[np.uint8]) -> Llrs:
    return np.where(words, -values, values)


def shortened(algorithm: Any, num_iter: int, **changes: Any) -> Algorithm:
    """A bare decoder with only its first iterations, and with other `changes` to its window."""
    if isinstance(algorithm, Adaptive):
        window = shortened(algorithm.window, num_iter, **changes)
        return algorithm.replace(window=window, breakwater=_first_rows(algorithm.breakwater, num_iter))
    tables = algorithm.tables and _first_rows(algorithm.tables, num_iter)
    return algorithm.replace(num_iter=num_iter, tables=tables, **changes)


def _first_rows(tables: Tables, count: int) -> Tables:
    return tables.replace(**{name: table[:count] for name, table in tables.present().items()})
