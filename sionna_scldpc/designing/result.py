"""What a search returns."""

from __future__ import annotations

import math
from dataclasses import dataclass

from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.codes.code import Code
from sionna_scldpc.codes.ensemble import Ensemble
from sionna_scldpc.results.curves import Results
from sionna_scldpc.runs.intervals import Estimate


@dataclass(frozen=True)
class Candidate:
    """One lifting of one walk's protograph.

    Attributes:
        label: The start, the window and the lifting.
        threshold_db: The Eb/N0 of its cheap score.
        ebno_db: The Eb/N0 at which it met the target in simulation. One that was clearly behind an earlier candidate
            has only a lower bound, and NaN as its value.
    """

    label: str
    ensemble: Ensemble
    code: Code
    algorithm: Algorithm
    threshold_db: float
    ebno_db: Estimate


@dataclass(frozen=True)
class Design:
    """The candidates that `design` simulated, best first. `print` gives a table.

    The winner's figure comes from the noise that chose it, so measure it again with another seed.

    Attributes:
        results: The points that were simulated, by the candidates' labels.
    """

    candidates: tuple[Candidate, ...]
    results: Results

    @property
    def ensemble(self) -> Ensemble:
        return self.candidates[0].ensemble

    @property
    def code(self) -> Code:
        return self.candidates[0].code

    @property
    def algorithm(self) -> Algorithm:
        return self.candidates[0].algorithm

    def __repr__(self) -> str:
        width = max(len(candidate.label) for candidate in self.candidates)
        lines = [f"{'':<{width}}    rate  threshold  simulated Eb/N0, dB"]
        for each in self.candidates:
            needed = f"over {each.ebno_db.low:.3f}" if math.isnan(each.ebno_db.value) else f"{each.ebno_db:.3f}"
            lines.append(f"{each.label:<{width}}  {each.code.coderate:.4f}  {each.threshold_db:9.3f}  {needed}")
        return "\n".join(lines)
