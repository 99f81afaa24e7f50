"""`scldpc train`: a decoder's tables, a schedule and breakwater weights."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import sionna_scldpc as sc
from sionna_scldpc._files import check_output
from sionna_scldpc.cli._algorithms import resolve_algorithm
from sionna_scldpc.cli._codes import CodeOption, resolve_code
from sionna_scldpc.cli._running import parse_points


def _effort(text: str) -> Any:
    return Option(help=text, rich_help_panel="Effort", show_default=False)


def _sending(text: str, *names: str) -> Any:
    return Option(*names, help=text, rich_help_panel="Channel", show_default=False)


_EBNO_HELP = "Eb/N0 in dB: 1.2,1.6,2.0 or START:STOP:STEP. By default the trainer finds two."
_START_HELP = "The decoder to start from, such as wd:messages=keep,size=12, bp:num_iter=10,rule=min-sum or a file."
_TABLES_HELP = "all, or some of weights,offsets,damping,decision_weights. By default the weights."
_SHARING_HELP = "check, protograph_edge, edge, iteration, tied, degree, edge_type or single."
_CHECKPOINT_HELP = "The folder to save to and resume from; by default OUTPUT's name plus .checkpoints."


def command(
    output: Annotated[Path, Option("--output", "-o", help="The algorithm file to write.")],
    ebno: Annotated[list[str] | None, Option(metavar="POINTS", help=_EBNO_HELP)] = None,
    code: CodeOption = "reference",
    start: Annotated[str, Option("--algorithm", "-a", help=_START_HELP)] = "wd",
    tables: Annotated[str | None, Option(help=_TABLES_HELP)] = None,
    sharing: Annotated[str | None, Option(help=_SHARING_HELP)] = None,
    offsets: Annotated[bool, Option("--offsets", help="Train min-sum offsets too.")] = False,
    damping: Annotated[bool, Option("--damping", help="Train damping factors too.")] = False,
    decision_weights: Annotated[bool, Option("--decision-weights", help="Train decision weights too.")] = False,
    method: Annotated[str | None, Option(help="Begin with a 'search', or take only 'gradient' steps.")] = None,
    target_size: Annotated[int | None, Option(help="Positions in the loss; 1 by default.")] = None,
    windows: Annotated[str | None, Option(help="Train on a 'chain', its 'inner' windows or its 'first'.")] = None,
    judge: Annotated[str | None, Option(help="Validate on whole 'frames', or on the 'windows' trained on.")] = None,
    active: Annotated[bool, Option(help="Collect only windows that fail or nearly fail.")] = True,
    normalize: Annotated[bool, Option(help="Validate relative to the untrained decoder at each SNR.")] = True,
    budget: Annotated[int | None, Option(help="Learn a schedule with this many updates a stage.")] = None,
    penalty: Annotated[float | None, Option(help="The weight of the penalty on a schedule's damping factors.")] = None,
    retrain: Annotated[bool, Option(help="Train the weights again under the schedule.")] = True,
    breakwater: Annotated[list[str] | None, Option(metavar="POINTS", help="Train breakwater weights at these.")] = None,
    channel: Annotated[str | None, _sending("awgn, the default, or another as in scldpc simulate.")] = None,
    num_bits_per_symbol: Annotated[
        int | None, _sending("For QAM; by default BPSK.", "--num-bits-per-symbol", "-m")
    ] = None,
    demapping: Annotated[str | None, _sending("exact, the default, or max-log.")] = None,
    effort: Annotated[float | None, _effort("Scales the work; 1 is about 2 minutes of one core.")] = None,
    stages: Annotated[int | None, _effort("Rounds of collecting, stepping and validating.")] = None,
    steps: Annotated[int | None, _effort("Adam steps, or generations of the search, in a stage.")] = None,
    batch_size: Annotated[int | None, _effort("Windows a step.")] = None,
    pool_size: Annotated[int | None, _effort("Windows collected for each SNR in each stage.")] = None,
    learning_rate: Annotated[float | None, _effort("Adam's first step size.")] = None,
    max_windows: Annotated[int | None, _effort("The most windows decoded for one pool or validation set.")] = None,
    validation_errors: Annotated[int | None, _effort("Errors in each SNR's validation set.")] = None,
    seed: Annotated[int, Option(help="Chooses the noise.")] = 0,
    checkpoint: Annotated[Path | None, Option(help=_CHECKPOINT_HELP)] = None,
    force: Annotated[bool, Option("--force", help="Overwrite a file that is no algorithm.")] = False,
    quiet: Annotated[bool, Option("--quiet", "-q", help="Show no progress.")] = False,
) -> None:
    """Train a decoder's tables, and optionally its schedule and breakwater weights. Run it again to resume."""
    from sionna_scldpc.training.schedules import PENALTY

    algorithm = resolve_algorithm(start)
    if not algorithm.passes_messages:
        raise ValueError(f"--algorithm {start} is a {type(algorithm).__name__}: start from a window, such as wd, or bp")
    check_output(output, "algorithm", force=force)
    names = tables if tables in (None, "all") else [name.strip().replace("-", "_") for name in tables.split(",")]
    histories = sc.train_pipeline(
        algorithm,
        parse_points("--ebno", ebno) if ebno else None,
        code=resolve_code(code),
        tables=names,
        budget=budget,
        penalty=PENALTY if penalty is None else penalty,
        retrain=retrain,
        breakwater_ebno_db=parse_points("--breakwater", breakwater) if breakwater else None,
        checkpoint=checkpoint or output.with_name(f"{output.stem}.checkpoints"),
        on_step=lambda name, history: _report(name, history, output),
        sharing=sharing,
        train_offsets=offsets,
        train_damping=damping,
        train_decision_weights=decision_weights,
        channel=channel,
        num_bits_per_symbol=num_bits_per_symbol,
        demapping=demapping,
        effort=effort,
        stages=stages,
        steps=steps,
        batch_size=batch_size,
        pool_size=pool_size,
        validation_errors=validation_errors,
        max_windows=max_windows,
        method=method,
        windows=windows,
        judge=judge,
        target_size=target_size,
        active=active,
        normalize=normalize,
        learning_rate=sc.TrainingSettings.learning_rate if learning_rate is None else learning_rate,
        seed=seed,
        progress=not quiet,
    )
    if len(histories) > 1:
        typer.echo(f"All steps together: {histories.comparison}")
    typer.echo(f"Wrote {output} after {', '.join(histories)}")


def _report(name: str, history: Any, output: Path) -> None:
    """Save after each step, so that a later one that fails leaves a usable decoder."""
    history.algorithm.save(output)
    typer.echo(f"{name}: {history}")
