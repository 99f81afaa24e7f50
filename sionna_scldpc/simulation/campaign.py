"""One run: its executor, its results file and its display, from the first point to the last."""

import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

from sionna_scldpc.channels.points import OperatingPoint
from sionna_scldpc.kernels.link import FRAME
from sionna_scldpc.results.curves import Results
from sionna_scldpc.results.experiment import LINK, Experiment
from sionna_scldpc.results.journal import Journal
from sionna_scldpc.results.rows import MAX_FAILURES, REPEATED_NOISE, joined
from sionna_scldpc.results.table import format_status
from sionna_scldpc.simulation.chunks import Chunk, run_chunk
from sionna_scldpc.simulation.collector import Collector, Tally
from sionna_scldpc.simulation.executors import Executor
from sionna_scldpc.simulation.functions import DecoderFunction
from sionna_scldpc.simulation.limits import Limits
from sionna_scldpc.simulation.plan import Setup
from sionna_scldpc.simulation.progress import Display, deferred_interrupt, open_display


class Campaign:
    """Measures points one after another, each until its limits are met. A point may be taken up again."""

    def __init__(self, setup: Setup, executor: Executor, display: Display, interrupted: threading.Event) -> None:
        self._setup, self._executor, self._display, self._interrupted = setup, executor, display, interrupted
        self._curves = setup.tasks
        self._names = {index: label for label, index in setup.labels.items()}
        self._journal = Journal(setup.options.path, self._curves, setup.seed)
        self._earlier = list(self._journal.headings.values())
        self._values: list[dict[float, None]] = [{} for _ in self._curves]  # Each receiver's points, as ordered sets.
        for label, index in setup.labels.items():
            _warn_of_other_versions(label, self._curves[index], self._earlier)
            self._compare_first_batch(label, index)

    @property
    def interrupted(self) -> bool:
        """Whether Ctrl-C was pressed."""
        return self._interrupted.is_set()

    def include(self, points: Iterable[OperatingPoint]) -> None:
        """Show what is on record for these points, also before they are measured."""
        for values in self._values:
            values.update(dict.fromkeys(point.value for point in points))

    def measure(self, point: OperatingPoint, limits: Limits, heading: str, label: str | None = None) -> None:
        """Count frames at `point`, for one label or for all."""
        tallies = {}
        for index in range(len(self._curves)) if label is None else [self._setup.labels[label]]:
            self._values[index][point.value] = None
            tallies[index] = Tally(self._names[index], replace(self._curves[index], value=point.value), limits)
        collector = Collector(tallies, point, self._setup.seed, self._executor, self._journal)

        def state() -> tuple[Results, str]:
            return self.results(tallies.values()), f"{heading}, {format_status(collector)}"

        def go_on() -> bool:
            self._display.update(state)
            return not self.interrupted

        try:
            collector.run(go_on)
        except KeyboardInterrupt:
            self._interrupted.set()
        if collector.frames and any(self._repeats_noise(tally.task) for tally in tallies.values()):
            warnings.warn(f"the link starts with the same frames as in an earlier run{REPEATED_NOISE}", stacklevel=3)
        if self.interrupted:
            warnings.warn("the simulation was interrupted: the results hold what was counted", stacklevel=3)
        else:
            self._display.update(state, now=True)

    def results(self, running: Iterable[Tally] = ()) -> Results:
        """What is counted so far."""
        unsaved = {tally.task: tally.unsaved for tally in running}
        rows = []
        for label, index in self._setup.labels.items():
            for value in self._values[index]:
                task = replace(self._curves[index], value=value)
                counted = joined(self._journal.recorded.get(task, []) + unsaved.get(task, []))
                rows += [replace(row, label=label, task=task) for row in counted]
        return Results(rows, interrupted=self.interrupted)

    def _compare_first_batch(self, label: str, index: int) -> None:
        """A fingerprint misses files and compiled code, but the batch that was just decoded may show a change."""
        setup, task = self._setup, self._curves[index]
        rows = self._journal.recorded.get(task)
        if not isinstance(setup.receivers[index].decoder, DecoderFunction) or task.channel == LINK:
            return
        if not rows or rows[0].first or setup.user_batch is None:
            return
        end = min(rows[0].end, setup.user_batch, MAX_FAILURES)
        chunk = Chunk(setup.points[0], setup.seed, 0, setup.user_batch, (index,))
        failed = run_chunk(setup.receivers, chunk)[index].failures[:, FRAME]
        if failed[failed < end].tolist() != [number for number in rows[0].failures if number < end]:
            warnings.warn(
                f"{label!r} fails on other frames than the results file says: unless it is random, it has changed in a "
                "way that its fingerprint misses, so give it a new label to keep its counts from the old ones",
                stacklevel=6,
            )

    def _repeats_noise(self, task: Experiment) -> bool:
        start = task.parameters.get("link_start")
        return bool(start) and any(
            old == task and old.parameters.get("link_start") == start for _, old in self._earlier
        )


@contextmanager
def open_campaign(setup: Setup) -> Iterator[Campaign]:
    """A campaign that the first Ctrl-C ends cleanly."""
    with (
        deferred_interrupt() as interrupted,
        closing(setup.executor()) as executor,
        open_display(setup.options.progress) as display,
    ):
        yield Campaign(setup, executor, display, interrupted)


def _warn_of_other_versions(label: str, task: Experiment, earlier: list[tuple[str, Experiment]]) -> None:
    """Say why a file's counts are not resumed, where the user may not know that anything has changed."""
    if any(old.curve == task.curve for _, old in earlier):
        return
    function = task.parameters.get("algorithm_type") == "function"
    for name, old in earlier:
        if replace(old.curve, revision=task.revision) == task.curve:
            cause = "from before a correction of this decoder"
        elif name == label and function and replace(old.curve, algorithm=task.algorithm) == task.curve:
            cause = "of another function, or of this one with other code, settings or weights"
        elif name == label and replace(old.curve, channel_hash=task.channel_hash) == task.curve:
            kind = "link" if task.channel == LINK else "channel"
            if kind == "channel" and old.channel_label != task.channel_label:
                continue
            cause = f"on another {kind}, or on this one with other code or settings"
        else:
            continue
        message = f"the results file holds counts for {name!r} {cause}: they are kept apart, and this run starts afresh"
        warnings.warn(message, stacklevel=6)
        return
