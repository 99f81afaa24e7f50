"""The course of a training run."""

from __future__ import annotations

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sionna_scldpc._files import PathLike
from sionna_scldpc.plots._style import Target, finish, panels, paper_style, series


def plot_history(history: Any, *, ax: Target = None, path: PathLike | None = None) -> Figure:
    """Validation error rates, the score and the training loss by stage, from a trainer's `History`.

    `ax` holds three axes to draw on.
    """
    stages = history.stages
    notes = (
        ("Rolled back", history.rolled_back, "x"),
        ("Too slow", history.too_slow, "+"),
        ("Harmful", history.harmful, "v"),
    )
    with paper_style():
        figure, (rates, score, loss) = panels(ax, 3, 9.0, 3.0)
        for index, ebno_db in enumerate(history.ebno_db):
            rates.semilogy([stage.rates[index] or None for stage in stages], label=f"{ebno_db:g} dB", **series(index))
        rates.legend(title="$E_b/N_0$")
        score.plot([stage.score for stage in stages], **series(0))
        score.axvline(history.best_stage, color="0.4", linestyle=":", label="Kept")
        for label, numbers, marker in notes:
            if numbers:
                score.plot(numbers, [stages[each].score for each in numbers], f"k{marker}", markersize=9, label=label)
        score.legend()
        loss.plot([stage.loss for stage in stages], **series(0))
        for axes, label in (
            (rates, "Validation errors a window"),
            (score, "Validation score"),
            (loss, "Training loss"),
        ):
            axes.set(xlabel="Stage", ylabel=label)
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            axes.grid(which="both")
        return finish(figure, path)
