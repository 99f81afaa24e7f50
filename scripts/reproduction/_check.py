"""Whether today's code still gives the stored results, at a small part of their cost.

A figure runs at full depth on a copy of the stored files. Each point that it asks the simulator for must be there
already, under the same key, and a sample of its frames is decoded again. Tables that it computes must stay the
same. Training and other long searches are not repeated, and what depends on them is reported as not checked.
"""

import io
import shutil
import sys
from collections import Counter
from contextlib import ExitStack, redirect_stdout
from dataclasses import dataclass, field, replace
from pathlib import Path
from unittest import mock

from matplotlib.figure import Figure

import sionna_scldpc as sc
from reproduction._common import checkpoints
from sionna_scldpc._files import file_kind
from sionna_scldpc.kernels.link import FRAME
from sionna_scldpc.results.counts import MAX_FAILURES
from sionna_scldpc.simulation.counting import Chunk, Tally, run_chunk
from sionna_scldpc.simulation.run import Campaign
from sionna_scldpc.training import loop

SECONDS = 0.12  # For each half of a point's sample, by the time that its row has on record.
MOST_FAILURES = 8
# Calls that take minutes, and the argument with which they only load a stored result.
SEARCHES = {"boost": "checkpoint", "design": "checkpoint", "estimate_floor": "path"}


class Stop(Exception):
    """The figure cannot go on without a long computation."""


@dataclass
class Report:
    """What the check of one figure found."""

    counts: Counter = field(default_factory=Counter)
    differences: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)

    def __str__(self):
        done = ", ".join(f"{name}: {count:,}" for name, count in self.counts.items()) or "nothing new to compare"
        lines = [done, *(f"DIFFERS: {each}" for each in self.differences)]
        return "\n".join(f"  {line}" for line in lines + [f"Not checked: {each}" for each in self.unchecked])


class Checker:
    """Checks figures against the files in `stored`, which it copies into the empty folder `scratch`."""

    def __init__(self, stored: Path, scratch: Path):
        self._stored, self._folder = stored, scratch / "results"
        shutil.copytree(stored, self._folder)
        if checkpoints(stored).is_dir():
            shutil.copytree(checkpoints(stored), checkpoints(self._folder), dirs_exist_ok=True)
        self._replayed, self._compared, self._report = set(), set(), Report()

    def check(self, figure) -> Report:
        self._report = report = Report()
        before = self._tables()
        with ExitStack() as patches, redirect_stdout(io.StringIO()):
            for target, name, stand_in in self._stand_ins():
                patches.enter_context(mock.patch.object(target, name, stand_in))
            try:
                figure(self._folder, True)
            except Stop as stop:
                report.unchecked += stop.args
        for name, _ in self._tables().items() - before.items():
            self._compared.add(name)
            report.counts["tables computed again"] += 1
            if (self._folder / name).read_bytes() != (self._stored / name).read_bytes():
                report.differences.append(f"{name} comes out differently")
        return report

    def left_over(self, everything: bool) -> list[str]:
        """The stored data that no figure has compared: in all files, or in those that the figures have used."""
        lines = []
        for name in self._data():
            if file_kind(self._stored / name) != "results":
                lines += [str(name)] * (everything and name not in self._compared)
            elif everything or name in self._compared:
                rows = sc.load_results(self._stored / name)._rows
                labels = Counter(row.label for row in rows if (name, row.experiment, row.seed) not in self._replayed)
                lines += [f"{name}, {count} points of {label!r}" for label, count in labels.items()]
        return lines

    def _data(self):
        paths = sorted(path for path in self._stored.rglob("[!.]*") if path.is_file() and file_kind(path) != "picture")
        return [path.relative_to(self._stored) for path in paths]

    def _tables(self):
        """When each file was written that holds no Monte Carlo rows."""
        names = [name for name in self._data() if file_kind(self._stored / name) != "results"]
        return {name: (self._folder / name).stat().st_mtime_ns for name in names}

    def _stand_ins(self):
        measure = Campaign.measure

        def replay_and_measure(run, point, limits, heading, label=None):
            for each in run.setup.labels if label is None else [label]:
                self._check_point(run, point, limits, each)
            measure(run, point, limits, heading, label)

        def train(*_):
            raise Stop("it trains a decoder that has no finished checkpoint")

        yield Campaign, "measure", replay_and_measure
        yield loop, "open_run", train
        yield loop.Run, "_train_stage", train
        yield Figure, "savefig", lambda figure, path, **_: Path(path).touch()
        scripts = [module for name, module in sys.modules.items() if name.startswith("reproduction.")]
        for name, keyword in SEARCHES.items():
            function = getattr(sc, name)
            holders = [module for module in scripts if getattr(module, name, None) is function]
            yield from ((module, name, self._only_loading(function, keyword)) for module in (sc, *holders))

    def _only_loading(self, function, keyword):
        def load(*arguments, **options):
            if not (options.get(keyword) and Path(options[keyword]).exists()):
                raise Stop(f"it calls {function.__name__}, whose result is not stored")
            self._report.unchecked.append(f"what {function.__name__} has stored in {Path(options[keyword]).name}")
            return function(*arguments, **options)

        return load

    def _check_point(self, run, point, limits, label):
        setup, report = run.setup, self._report
        if setup.options.path is None:
            raise Stop(f"it simulates {label!r} without a results file")
        name, index = Path(setup.options.path).relative_to(self._folder), setup.labels[label]
        experiment, place = replace(run.curves[index], value=point.value), f"{name}, {label!r} at {point.value:g}"
        tally = Tally(label, experiment, limits)
        tally.restart(run.journal.recorded[experiment])
        self._compared.add(name)
        if not tally.done:
            problem = (
                f"has only {tally.frames} frames" if tally.frames else f"is not stored as today's task {experiment.key}"
            )
            report.differences.append(f"{place} {problem}")
            raise Stop("the points after that one")
        if (name, experiment, setup.seed) in self._replayed:
            return
        self._replayed.add((name, experiment, setup.seed))
        if setup.options.link is not None:
            report.unchecked.append(f"{place}, whose link draws its own noise")
            return

        def decode(first, end):
            chunk = Chunk(point, setup.seed, first, end, (index,))
            return chunk, run_chunk(setup.receivers, chunk)[index]

        report.counts["points"] += 1
        report.differences += [f"{place}: {each}" for each in replay(tally.recorded[0], decode, report.counts)]


def replay(row, decode, counts):
    """Decode the first frames of a row, and then some of its later failures. Yield what differs.

    A row keeps only its totals and the numbers of its failed frames, so the totals are compared only if it is short.
    """
    affordable = max(int(SECONDS * row.counts.frames / max(row.seconds, 1e-9)), 1)
    listed_end = row.failures[-1] + 1 if len(row.failures) == MAX_FAILURES else row.end
    end = min(row.first + affordable, listed_end)
    chunk, outcome = decode(row.first, end)
    failed = outcome.failures[:, FRAME].tolist()
    if changed := set(failed) ^ {frame for frame in row.failures if frame < end}:
        yield f"{len(changed)} of the first {end - row.first} frames have another outcome, such as frame {min(changed)}"
    elif end == row.end and outcome.counts(chunk) != row.counts:
        yield "the same frames fail, but the counts of bits or work have changed"
    # A failed frame that is decoded alone costs several average ones.
    later = [frame for frame in row.failures if frame >= end][: min(1 + affordable // 16, MOST_FAILURES)]
    for frame in later:
        if not len(decode(frame, frame + 1)[1].failures):
            yield f"frame {frame} no longer fails"
    counts.update({"frames": end - row.first + len(later), "failed frames among them": len(failed) + len(later)})
