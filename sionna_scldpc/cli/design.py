"""`scldpc design`: a search for a code and its decoder."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import sionna_scldpc as sc
from sionna_scldpc._files import check_output
from sionna_scldpc.cli._codes import resolve_code
from sionna_scldpc.cli._running import long_run


def _effort(text: str) -> Any:
    return Option(help=text, rich_help_panel="Effort")


def command(
    output: Annotated[Path, Option("--output", "-o", help="The code file. The decoder goes to NAME.decoder.json.")],
    rate: Annotated[float, Option(help="From 0.1 to 0.95.")],
    latency: Annotated[int, Option(help="The most sent bits that the window spans.")],
    work: Annotated[float | None, Option(help="The most edge updates for an information bit.")] = None,
    window: Annotated[
        list[int] | None, Option(help="A size to try, 1 for a block; repeat it. By default 1 and 5.")
    ] = None,
    memory: Annotated[int, Option(help="The coupling width of a chain.")] = 1,
    length: Annotated[int, Option(help="Positions in a chain.")] = 40,
    start: Annotated[str | None, Option(help="A code, as for simulate --code, whose protograph to start from.")] = None,
    min_sum: Annotated[float | None, Option(metavar="SCALE", help="Decode with min-sum, not sum-product.")] = None,
    target: Annotated[float, Option(help="The error rate at which candidates are ranked.")] = 1e-4,
    metric: Annotated[str, Option(help="info_ber, ber, info_fer, fer or bler.")] = "info_ber",
    steps: Annotated[int, _effort("Moves of each walk.")] = 4000,
    finalists: Annotated[int, _effort("Protographs to simulate.")] = 3,
    liftings: Annotated[int, _effort("Liftings of each.")] = 2,
    precision: Annotated[float, _effort("Half the width of a simulated interval, in dB.")] = 0.05,
    seed: Annotated[int, Option(help="Chooses the moves, the liftings and the noise.")] = 0,
    checkpoint: Annotated[
        Path | None, Option(help="The folder to save to and resume from; by default NAME.checkpoints.")
    ] = None,
    threads: Annotated[int | None, Option(help="By default one a core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    force: Annotated[bool, Option("--force", help="Overwrite files of another kind.")] = False,
    quiet: Annotated[bool, Option("--quiet", "-q", help="Show no progress.")] = False,
) -> None:
    """Search for a code and its decoder, for a rate, a latency and a budget of work. Run it again to resume."""
    if output.suffix != ".json":
        raise ValueError(f"--output {output} would not keep the chain or the punctured bits: end the name in .json")
    decoder = output.with_suffix(".decoder.json")
    check_output(output, "code", force=force)
    check_output(decoder, "algorithm", force=force)
    options: dict[str, Any] = {"windows": window} if window else {}
    with long_run(scheduler) as client:
        found = sc.design(
            rate,
            latency,
            work=work,
            memory=memory,
            length=length,
            start=None if start is None else resolve_code(start),
            rule=None if min_sum is None else sc.MinSum(min_sum),
            steps=steps,
            finalists=finalists,
            liftings=liftings,
            target=target,
            metric=metric,
            precision=precision,
            seed=seed,
            checkpoint=checkpoint or output.with_suffix(".checkpoints"),
            threads=threads,
            client=client,
            progress=not quiet,
            **options,
        )
    found.code.save(output)
    found.algorithm.save(decoder)
    typer.echo(f"{found}\n{found.ensemble}\nWrote {output} and {decoder}")
