"""`simulate`: error rates of several decoders on the same noise."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from sionna_scldpc._arguments import flag, warn
from sionna_scldpc._signatures import forwards_to
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.channels.points import OperatingPoint
from sionna_scldpc.codes.code import Code
from sionna_scldpc.links.builtin import BuiltInLink
from sionna_scldpc.links.decoders import DecoderFunction, Receiver
from sionna_scldpc.links.user import UserLink
from sionna_scldpc.results.counts import MAX_FAILURES, MAX_WITNESSES, Row, joined
from sionna_scldpc.results.curves import REPEATED_NOISE, Results
from sionna_scldpc.results.experiment import Experiment
from sionna_scldpc.results.journal import Journal
from sionna_scldpc.runs.progress import Display, open_display
from sionna_scldpc.runs.workers import Workers, open_workers
from sionna_scldpc.simulation.counting import Chunk, Collector, Tally, run_chunk
from sionna_scldpc.simulation.setup import Limits, Setup, SimulationOptions, checked_limits
from sionna_scldpc.simulation.streams import simulate_streams

_REPLAYED_SHARE, _MOST_REPLAYED = 1 / 32, 64  # Of a resumed point's batches: from its start, and as many with failures.

Function = Callable[..., Any]
Decoders = Algorithm | Function | Mapping[str, Algorithm | Function]


@forwards_to(SimulationOptions)
def simulate(
    code: Code | Function | None = None,
    algorithms: Decoders | None = None,
    ebno_db: ArrayLike | None = None,
    *,
    esno_db: ArrayLike | None = None,
    probability: ArrayLike | None = None,
    terminated: bool = True,
    stream_length: int | None = None,
    max_errors: int | None = 100,
    min_frames: int = 0,
    max_frames: float | None = None,
    max_bits: float | None = None,
    max_seconds: float | None = None,
    **options: Any,
) -> Any:
    """Measure error rates. Every decoder sees the same frames, and the counts do not depend on threads or workers.

    Ctrl-C ends the run and returns what was counted, with `interrupted` set.

    Args:
        code: The code, or an `SCLDPCEncoder` for its code, symbol size and interleaver. A link may do without.
        algorithms: One decoder, or a dict from label to decoder. That is an algorithm, a decoder layer, or any function
            from LLRs `[frames, n]` to LLRs. None takes the link's own decisions.
        ebno_db: The points as Eb/N0 in dB. Give exactly one of this and the next two.
        esno_db: The points as Es/N0 in dB.
        probability: The points as erasure or crossover probabilities.
        channel: A `Channel`, or "awgn", "rayleigh", "rician", "block-fading", "bec" or "bsc". Options follow a colon,
            as in "rician:k_factor=10".
        num_bits_per_symbol: 2, 4, 6, 8 or 10 for Sionna's Gray QAM, interleaved as by the encoder layer; by default
            BPSK. With `link` it says how that link's encoder interleaves.
        demapping: "exact" or "max-log".
        interleaver: A permutation of the sent bits in place of the encoder layer's, such as `link_interleaver(code)`.
        link: A function `(batch_size, snr_db)` that makes the frames, in place of the channel. It returns the sent bits
            and their LLRs, or the sent and the decided bits as for `sim_ber`; then it may be a dict from label to link.
            If it has a parameter `seed`, it gets one for each batch. It needs that, or a string attribute
            `fingerprint`, to resume.
        batch_size: The frames of one call of a link or a decoder; for a user's function at most 64 by default.
        codewords: "random", or "zero", which saves the encoding and is refused where it would be biased.
        detached: Decode only the first window of each `Window`, and count only its target position.
        info_only: Whether the table, the plots and `max_errors` go by the information bits alone. By default they do on
            a code that names those bits, as `nr_code` and `link_code` do. A point keeps both kinds of count.
        rate: The rate that defines Eb/N0. By default `code.coderate`, or 1 − n_c/n_v for a detached window.
        terminated: False measures endless streams of a periodic chain. A frame is then a stream, an error is an error
            event, Eb/N0 is at the stream's rate, and `path` is a JSON file.
        stream_length: The positions that each of those is followed for: by default whole periods, 500 or more.
        max_errors: A decoder leaves a point at the frame that gives it this many frame errors; None for no limit.
        min_frames: But not before this many frames.
        max_frames: And at the latest after this many: by default 100,000, or with `max_seconds` no limit.
        max_bits: For streams, the most sent bits: by default 1e9, unless `max_frames` or `max_seconds` is given.
        max_seconds: The time that this call may spend on each point.
        seed: Chooses the noise and the codewords.
        path: A CSV file to add counts to as they come. Frames that it holds for this seed are not simulated again.
        threads: Local threads; by default one a core.
        client: A `dask.distributed.Client` to run on instead.
        progress: By default a live table in a terminal or notebook. True also writes lines to a log, False shows
            nothing, and a function is called with the results so far.

    Returns:
        `Results`, or for streams `StreamResults`.

    >>> import sionna_scldpc as sc
    >>> code = sc.Ensemble.regular(3, 6).lift(z=20, length=10, seed=0)
    >>> results = sc.simulate(code, {"WD": sc.Window(size=5)}, ebno_db=[0.0, 8.0], max_errors=10, max_frames=200)
    >>> [(point.value, point.frame_errors) for point in results]
    [(0.0, 10), (8.0, 0)]
    """
    limits = checked_limits(max_errors, min_frames, max_frames, max_seconds)
    axes = {"ebno_db": ebno_db, "esno_db": esno_db, "probability": probability}
    if not flag("terminated", terminated):
        limits = replace(limits, max_frames=math.inf) if max_frames is None else limits
        return simulate_streams(code, algorithms, axes, SimulationOptions(**options), limits, max_bits, stream_length)
    if max_bits is not None or stream_length is not None:
        raise ValueError("max_bits and stream_length are for endless streams: add terminated=False, or use max_frames")
    setup = Setup(code, algorithms, axes, SimulationOptions(**options))
    with open_campaign(setup, [point.value for point in setup.points]) as campaign:
        for index, point in enumerate(setup.points):
            campaign.measure(point, limits, f"Point {index + 1} of {len(setup.points)}")
            if campaign.interrupted:
                break
        return campaign.results()


class Campaign:
    """Measures points one after another, each until its limits are met. A point may be taken up again.

    Attributes:
        curves: The experiment of each receiver, under which the file's counts are resumed.
    """

    def __init__(self, setup: Setup, values: list[float], workers: Workers, display: Display) -> None:
        self.setup = setup
        self.journal = Journal(setup.options.path, setup.seed)
        self._names = {index: label for label, index in setup.labels.items()}
        self.curves = [self._resumable(index, values) for index in range(len(setup.receivers))]
        self._values = [dict.fromkeys(values) for _ in self.curves]  # Each receiver's points, as ordered sets.
        self._display = display
        self._workers = workers
        self._receivers = workers.share(setup.receivers)
        if setup.options.client is not None:
            self._compare_workers()

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C was pressed."""
        return self._workers.interrupted.is_set()

    def measure(self, point: OperatingPoint, limits: Limits, heading: str, label: str | None = None) -> None:
        """Count frames at `point`, for one label or for all."""
        setup, tallies = self.setup, {}
        for index in range(len(self.curves)) if label is None else [setup.labels[label]]:
            self._values[index][point.value] = None
            tallies[index] = Tally(self._names[index], replace(self.curves[index], value=point.value), limits)
        collector = Collector(tallies, setup, self._workers, self._receivers, self.journal)

        def show(milestone: bool = False) -> bool:
            if milestone or self._display.due:
                status = f"{heading}, {collector.status()}"
                self._display.show(status, self.results(tallies.values()), milestone=milestone)
            return not self.interrupted

        try:
            for index, tally in tallies.items():
                stored = (row.probe for row in self.journal.recorded[tally.experiment])
                tally.probe = next(stored, "") or setup.receivers[index].probe(point)
            collector.run(show)
        except KeyboardInterrupt:
            self._workers.interrupted.set()
        if collector.frames and any(self._repeats_noise(tally.experiment) for tally in tallies.values()):
            warn(f"the link starts with the same frames as in an earlier run{REPEATED_NOISE}")
        if self.interrupted:
            warn("the simulation was interrupted: the results hold what was counted")
        else:
            show(milestone=True)

    def results(self, running: Iterable[Tally] = ()) -> Results:
        """What is counted so far."""
        unsaved = {tally.experiment: tally.unsaved for tally in running}
        rows = []
        for label, index in self.setup.labels.items():
            link = self.setup.receivers[index].link
            interleaver = link.transmitter.interleaver if isinstance(link, BuiltInLink) else None
            for value in self._values[index]:
                experiment = replace(self.curves[index], value=value)
                counted = joined(self.journal.recorded.get(experiment, []) + unsaved.get(experiment, []))
                rows += [replace(row, label=label, experiment=experiment, interleaver=interleaver) for row in counted]
        return Results(rows, interrupted=self.interrupted)

    def _resumable(self, index: int, values: list[float]) -> Experiment:
        """A receiver's experiment, in the first revision whose stored frames, if any, it still reproduces."""
        receiver, label, first = self.setup.receivers[index], self._names[index], self.setup.experiments[index]
        declared = isinstance(receiver.decoder, DecoderFunction) and receiver.decoder.declared
        experiment = first
        while rows := [row for row in self.journal.earlier if row.experiment.curve == experiment.curve]:
            rows.sort(key=lambda row: row.seed == self.setup.seed)  # Of each point, a row of this seed if there is one.
            stored = {row.experiment.value: row for row in joined(rows) if row.probe}
            try:
                same_start = all(receiver.probe(row.experiment.point) == row.probe for row in stored.values())
                if same_start and all(
                    _reproduces(receiver, row, not values or x in values) for x, row in stored.items()
                ):
                    return experiment
            except Exception:  # It ran at these points before, so it has changed.
                same_start = False
            if same_start and declared:
                warn(f"{label!r} fails otherwise than on file: unless it is random, change its fingerprint")
                return experiment
            experiment = replace(experiment, revision=experiment.revision + 1)
        causes = (_why_apart(receiver, first, row.experiment, row.label == label) for row in self.journal.earlier)
        cause = "that its code no longer reproduces" if experiment is not first else next(filter(None, causes), "")
        if cause:
            warn(
                f"the results file holds counts for {label!r} {cause}: they are kept apart, and this run starts afresh"
            )
        return experiment

    def _compare_workers(self) -> None:
        """A worker imports a user's module anew, without the settings that the client has changed in it since."""
        receivers, point = self.setup.receivers, self.setup.points[0]
        if not any(receiver.is_replayed for receiver in receivers):
            return
        for theirs in self._workers.map(_probes, [(self._receivers, point)]):
            if theirs != _probes(receivers, point):
                warn(
                    "a worker's copy of your channel, link or decoder gives other values than this one: unless their "
                    "processors round differently, keep its settings in its fields or closure, which travel with it"
                )

    def _repeats_noise(self, experiment: Experiment) -> bool:
        start = experiment.parameters.get("link_start")
        earlier = (row.experiment for row in self.journal.earlier)
        return bool(start) and any(old == experiment and old.parameters.get("link_start") == start for old in earlier)


@contextmanager
def open_campaign(setup: Setup, values: list[float]) -> Iterator[Campaign]:
    """A campaign that the first Ctrl-C ends cleanly. `values` are its points, as far as they are known."""
    options = setup.options
    with (
        open_workers(options.threads, options.client, in_caller=setup.in_caller) as workers,
        open_display(options.progress) as display,
    ):
        yield Campaign(setup, values, workers, display)


def _probes(receivers: list[Receiver], point: OperatingPoint) -> list[str]:
    return [receiver.probe(point) for receiver in receivers]


def _reproduces(receiver: Receiver, row: Row, thorough: bool) -> bool:
    """Whether a row's witnesses fail as they did; if `thorough`, also further failures and the row's first frames.

    It decodes whole batches, which round as they did, and compares every frame in them that the row knows of.
    """
    size = receiver.link.batch_size
    more = min(int(_REPLAYED_SHARE * row.counts.frames / size), _MOST_REPLAYED) if thorough else 0
    known = range(row.first, row.end if len(row.failures) < MAX_FAILURES else row.failures[-1] + 1)
    frames = [*dict(row.witnesses), *row.failures[: MAX_WITNESSES + more], *known[::size][:more]]
    batches, found = {frame // size for frame in frames}, dict[int, int]()
    for batch in batches:
        chunk = Chunk(row.experiment.point, row.seed, batch * size, (batch + 1) * size, (0,))
        found.update(run_chunk([receiver], chunk)[0].wrong_bits())
    failed = {frame for frame in row.failures if frame // size in batches}
    return {frame for frame in found if frame in known} == failed and found.items() >= set(row.witnesses)


def _why_apart(receiver: Receiver, new: Experiment, old: Experiment, same_label: bool) -> str:
    """Why a file's curve is not resumed, where the user may not know that anything has changed; else empty."""
    if replace(old.curve, revision=new.revision) == new.curve:
        return "from before a correction of this decoder"
    if not same_label:
        return ""
    if replace(old.curve, algorithm=new.algorithm) == new.curve:
        if isinstance(receiver.decoder, DecoderFunction):
            return "of another function, or of this one with other code, settings or weights"
        return "of this algorithm with other code or settings" if old.parameters == new.parameters else ""
    if replace(old.curve, channel_hash=new.channel_hash) != new.curve:
        return ""
    link = receiver.link
    if isinstance(link, UserLink) and not (link.seeded or link.declared):
        return 'on a link that cannot be recognised (give it a parameter seed, or set link.fingerprint = "any text")'
    if isinstance(link, UserLink):
        return "on another link, or on this one with other code, settings or batch_size"
    same_channel = old.channel_label == new.channel_label
    return "on another channel, or on this one with other code or settings" if same_channel else ""
