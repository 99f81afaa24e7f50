"""One point of one curve: its counts, the rates that follow from them, and replay of its frames."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sionna_scldpc._arguments import integer, one_of
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.channels.base import Channel, as_channel
from sionna_scldpc.channels.order import SendingOrder
from sionna_scldpc.channels.points import rounded
from sionna_scldpc.channels.transmitter import Transmitter
from sionna_scldpc.codes.code import Code
from sionna_scldpc.decoding.result import Decoded
from sionna_scldpc.family.interleaving import link_interleaver
from sionna_scldpc.links.builtin import BuiltInLink, window_size
from sionna_scldpc.links.decoders import DecoderFunction, Receiver, checked_decoder
from sionna_scldpc.links.user import LINK
from sionna_scldpc.results import counts as squares
from sionna_scldpc.results.base import METRICS, forward, rate_property, rate_records
from sionna_scldpc.results.counts import Counts, Row, count_transitions
from sionna_scldpc.results.experiment import Experiment
from sionna_scldpc.runs.intervals import UNKNOWN, Estimate, bursty, checked_confidence, proportion, ratio

_MAX_DEPTH = 100_000


class Frame(NamedTuple):
    """The name of a frame at a point."""

    seed: int
    number: int


class _Replayed(NamedTuple):
    codeword: NDArray[np.uint8]
    llr: NDArray[np.float32]
    decoded: Decoded
    errors: NDArray[np.int64]


class Replay(_Replayed):
    """One frame as it was sent, received and decoded, and the columns that came out wrong.

    It unpacks to those four. `error_class` is (a, b): a bits are wrong, and they leave b checks unsatisfied.
    """

    error_class: tuple[int, int]


def _mean(name: str) -> Any:
    def mean(self: Point) -> float:
        return getattr(self.counts, name) / self.counts.frames if self.counts.latency else math.nan

    return property(mean, doc=f"`Decoded.{name}`, averaged; NaN for a function or a link that does not report it.")


@dataclass(frozen=True)
class Point:
    """What one decoder did at one point of a channel.

    Attributes:
        label: The curve's name.
        experiment: What was simulated.
        counts: The totals.
        seeds: The seeds whose frames were added up.
        failures: The first 1,000 failed frames of each seed, for `replay`.
        seconds: Processor time, set-up included.
        interleaver: An unusual order of sending, unless the point was read from a file.
    """

    label: str
    experiment: Experiment
    counts: Counts
    seeds: tuple[int, ...]
    failures: tuple[Frame, ...] = field(repr=False)
    seconds: float = field(compare=False)
    interleaver: NDArray[np.int64] | None = field(default=None, compare=False, repr=False)

    value = forward("experiment.value", "The channel's parameter, in `unit`.")
    unit = forward("experiment.unit", '"ebno_db", "esno_db" or "probability".')
    parameters = forward(
        "experiment.parameters", "The fields of the code, the algorithm and the channel, by flat names."
    )
    frames = forward("counts.frames", "Frames counted.")
    frame_errors = forward("counts.frame_errors", "Frames with a wrong bit.")
    block_errors = forward("counts.block_errors", "Positions with a wrong bit.")
    bit_errors = forward("counts.bit_errors", "Wrong code bits.")
    fer, bler, ber, info_fer, info_ber, propagation = map(rate_property, METRICS)
    check_updates, iterations, latency = map(_mean, ("check_updates", "iterations", "latency"))

    @classmethod
    def of(cls, label: str, experiment: Experiment, rows: Sequence[Row]) -> Point:
        """The sum of disjoint rows of `experiment`."""
        return cls(
            label,
            experiment,
            sum((row.counts for row in rows), Counts()),
            tuple(sorted({row.seed for row in rows})),
            tuple(sorted(Frame(row.seed, number) for row in rows for number in row.failures)),
            sum(row.seconds for row in rows),
            next((row.interleaver for row in rows if row.interleaver is not None), None),
        )

    @property
    def metric(self) -> str:
        """The rate that tables, plots and crossings take by default: "fer", or with `info_only` "info_fer"."""
        return "info_fer" if self.experiment.info_only else "fer"

    @property
    def errors(self) -> int:
        """The failed frames that `metric` and `max_errors` count."""
        return self.counts.info_frame_errors if self.experiment.info_only else self.counts.frame_errors

    @property
    def rate(self) -> float:
        """The code rate that links Eb/N0 to Es/N0; NaN where a link does not say."""
        return self.experiment.rate or math.nan

    @property
    def channel(self) -> Channel:
        """The channel. A user's class must have been imported or defined."""
        return self.experiment.rebuilt_channel()

    @property
    def edge_updates(self) -> float:
        """`Decoded.edge_updates`, averaged over the frames that report it; NaN if none does."""
        return self.counts.edge_updates / self.counts.edge_frames if self.counts.edge_frames else math.nan

    @property
    def latency_bits(self) -> float:
        """`latency` in sent bits, of which a position has an equal share; NaN if it is not known."""
        return self.latency * (self.experiment.frame_sent_bits or math.nan) / self.experiment.frame_blocks

    @property
    def work(self) -> float:
        """Edge updates for each information bit; NaN if that is not known. A detached window has `rate` of its bits."""
        info_bits = self.parameters.get("code_k") or self.experiment.rate * self.experiment.frame_sent_bits
        return self.edge_updates / (info_bits or math.nan)

    def is_at(self, value: float) -> bool:
        """Whether this is the point that `simulate` makes of `value`."""
        return self.experiment.value == rounded(value)

    def estimate(self, metric: str = "fer", *, confidence: float = 0.95) -> Estimate:
        """One of "fer", "bler", "ber", "info_fer", "info_ber" and "propagation"; NaN where it is not defined."""
        metric, confidence = one_of("metric", metric, METRICS), checked_confidence(confidence)
        counts, experiment = self.counts, self.experiment
        if metric == "propagation":
            sums = map(counts.square, (squares.REPEATS, squares.REPEATS_BY_CHANCES, squares.CHANCES))
            return ratio(*self.transitions(1)[1], tuple(sums), confidence)  # type: ignore[arg-type]
        if metric.startswith("info") and not experiment.frame_info_bits:
            return UNKNOWN
        failed = counts.info_frame_errors if metric.startswith("info") else counts.frame_errors
        if metric.endswith("fer"):
            return proportion(failed, counts.frames, confidence)
        errors, square, size = {
            "bler": (counts.block_errors, squares.BLOCKS, experiment.frame_blocks),
            "ber": (counts.bit_errors, squares.BITS, experiment.frame_bits),
            "info_ber": (counts.info_bit_errors, squares.INFO_BITS, experiment.frame_info_bits),
        }[metric]
        return bursty(errors, counts.square(square), failed, counts.frames, size, confidence)

    @property
    def position_errors(self) -> NDArray[np.int64]:
        """Wrong blocks at each position."""
        return self._padded(self.counts.position_errors)

    @property
    def position_bit_errors(self) -> NDArray[np.int64]:
        """Wrong bits at each position."""
        return self._padded(self.counts.position_bit_errors)

    @property
    def burst_lengths(self) -> NDArray[np.int64]:
        """Entry i counts the runs of exactly i wrong blocks."""
        return np.concatenate([[0], self._padded(self.counts.bursts)])

    def _padded(self, values: tuple[int, ...]) -> NDArray[np.int64]:
        return np.pad(np.array(values, np.int64), (0, self.experiment.frame_blocks - len(values)))

    def transitions(self, depth: int = 1) -> list[tuple[int, int]]:
        """The counts behind `q`: for each state, the wrong blocks and all blocks."""
        depth = integer("depth", depth, 1, _MAX_DEPTH)
        return count_transitions(
            self.counts.bursts, self.counts.cut_bursts, self.frames * self.experiment.frame_blocks, depth
        )

    def q(self, depth: int = 1, *, confidence: float = 0.95) -> list[Estimate]:
        """q_0 … q_depth: the probability of a wrong block after exactly i wrong ones; for the last, after i or more.

        With `depth` 1 the last is `propagation`. The other intervals take the Markov model as true.
        """
        estimates = [proportion(*pair, checked_confidence(confidence)) for pair in self.transitions(depth)]
        return [estimates[0], self.estimate("propagation", confidence=confidence)] if depth == 1 else estimates

    def to_dict(self) -> dict[str, Any]:
        """The point as one flat record of numbers and strings."""
        record: dict[str, Any] = {"label": self.label} | {
            each.name: getattr(self.experiment, each.name) for each in fields(self.experiment)
        }
        record["rate"] = self.rate
        del record["parameters"]
        record |= {name: value for name, value in vars(self.counts).items() if not isinstance(value, tuple)}
        record |= rate_records(self, METRICS)
        means = {f"mean_{name}": getattr(self, name) for name in ("check_updates", "iterations", "latency")}
        record |= means | {"seconds": self.seconds, "mean_edge_updates": self.edge_updates}
        record |= {"latency_bits": self.latency_bits, "work": self.work}
        return record | {name: value for name, value in self.parameters.items() if name not in record}

    def replay(
        self,
        code: Code | Callable[..., Any],
        algorithm: Algorithm | Callable[..., Any],
        frame: Frame | int,
        *,
        channel: Channel | str | None = None,
        interleaver: ArrayLike | None = None,
    ) -> Replay:
        """Send a frame again, one of `failures` or any other by its number, and decode it with any decoder.

        `code` is as it was for `simulate`. `channel` is needed only for one that cannot be rebuilt from its fields, and
        `interleaver` only for a point from a file whose order is not `link_interleaver`'s. Frames of a `link=` cannot
        be replayed.
        """
        [replay] = self._replays(code, algorithm, [frame], channel, interleaver)
        return replay

    def error_classes(
        self,
        code: Code | Callable[..., Any],
        algorithm: Algorithm | Callable[..., Any],
        *,
        channel: Channel | str | None = None,
        interleaver: ArrayLike | None = None,
    ) -> Counter[tuple[int, int]]:
        """How `failures` divide among the classes (a, b) of `replay`. One that `algorithm` decodes is (0, 0)."""
        return Counter(each.error_class for each in self._replays(code, algorithm, self.failures, channel, interleaver))

    def _replays(
        self, code: Any, algorithm: Any, frames: Iterable[Frame | int], channel: Any, interleaver: ArrayLike | None
    ) -> Iterator[Replay]:
        experiment, transmitter = self.experiment, self._transmitter(code, channel, interleaver)
        code = transmitter.code
        decoder = checked_decoder("algorithm", algorithm, code)
        window = window_size(decoder, code) if experiment.scope == "window" else None
        link = BuiltInLink.build(transmitter, window, experiment.codewords == "random")
        if not isinstance(decoder, Algorithm):
            decoder = DecoderFunction(decoder, code)
            decoder(link.frames(experiment.point, 0, 0, 1).llr)  # That tells which columns it decides.
        receiver = Receiver.of_code(link, decoder, code)
        for frame in frames:
            if not isinstance(frame, tuple) and len(self.seeds) > 1:
                raise ValueError(f"frame={frame!r} exists under each of the seeds {self.seeds}: pass (seed, number)")
            seed, number = frame if isinstance(frame, tuple) else (self.seeds[0], frame)
            batch = link.frames(experiment.point, seed, integer("frame", number, 0, 2**62), 1)
            decoded = receiver.decode(batch).frame(0)
            errors = np.flatnonzero((decoded.bits ^ batch.words[0, : len(decoded.bits)]) & receiver.masks[0])
            replay = Replay(batch.words[0], batch.llr[0], decoded, errors)
            [replay.error_class] = error_classes(code, np.isin(np.arange(code.n), errors)[None])
            yield replay

    def _transmitter(self, code: Any, channel: Any, interleaver: ArrayLike | None) -> Transmitter:
        """The one that sent this point's frames."""
        experiment, symbol_bits = self.experiment, self.experiment.bits_per_symbol
        if channel is None or experiment.channel == LINK:
            channel = self.channel
        elif not experiment.is_on(channel := as_channel(channel)):
            raise ValueError(f"channel={channel!r} is not the one that was simulated: pass {experiment.channel_label}")
        order = SendingOrder.of(code, symbol_bits, interleaver)
        if (found := order.code.fingerprint) != experiment.code:
            raise ValueError(f"code has fingerprint {found}: pass the one that was simulated, {experiment.code}")
        if interleaver is None and order.fingerprint != experiment.interleaver:
            code = order.code
            if experiment.interleaver:
                interleaver = link_interleaver(code, symbol_bits) if self.interleaver is None else self.interleaver
        transmitter = Transmitter(code, channel, symbol_bits, experiment.demapping, interleaver)
        if transmitter.order_hash != experiment.interleaver:
            raise ValueError("these frames were sent in another order: pass that permutation as interleaver=")
        return transmitter


def error_classes(code: Code, wrong: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """For `[frames, n]` wrong bits, each frame's (a, b): how many they are, and the checks that they leave unsatisfied.

    >>> error_classes(Code([[1, 1, 0], [0, 1, 1]]), np.array([[True, True, False], [True, True, True]]))
    [(2, 1), (3, 0)]
    """
    syndromes = code.pcm @ np.ascontiguousarray(wrong.T, np.uint8) & 1
    return list(zip(wrong.sum(axis=1).tolist(), syndromes.sum(axis=0).tolist(), strict=True))
