"""`scldpc demo`: train a decoder and compare it with the baseline in a Sionna link."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import sionna_scldpc as sc

_TRAINING_EBNO_DB = [1.4, 1.7, 2.0]
# The paper's method, which takes seconds on its decoder.
_TRAINING: dict[str, Any] = {"method": "gradient", "windows": "first", "judge": "windows"}
_TRAINING |= {"steps": 40, "batch_size": 100, "pool_size": 300, "validation_errors": 200}
_EBNO_DB = [1.8, 2.0, 2.2, 2.4]
_BATCH_SIZE = 100

Errors = dict[str, list[int]]  # By decoder: frame errors at each SNR.


def command(
    output: Annotated[Path, Option("--output", "-o", help="The folder for the plot and the decoder.")] = Path(
        "demo-output"
    ),
    frames: Annotated[int, Option(min=1, help="Frames at each SNR.")] = 2000,
    stages: Annotated[int, Option(min=1, help="Training stages.")] = 10,
    seed: Annotated[int, Option(min=0, help="Chooses the noise.")] = 0,
) -> None:
    """Train a neural window decoder from scratch, and compare it with the plain one in a Sionna link."""
    from sionna_scldpc.runs.intervals import proportion
    from sionna_scldpc.runs.tables import text_table

    output.mkdir(parents=True, exist_ok=True)
    code = sc.Ensemble.regular(3, 6).lift(z=100, length=100, seed=0)
    typer.echo(
        f"A (3, 6) coupled code: n = {code.n}, k = {code.k}, girth {code.girth}. The first run compiles the kernels."
    )
    with_sionna = find_spec("sionna") is not None
    if not with_sionna:
        typer.echo(
            "Sionna is not installed, so this uses the package's own channel. For Sionna, install the extra tensorflow."
        )
    errors, history = (_in_sionna if with_sionna else _without_sionna)(code, frames, stages, seed)
    history.algorithm.save(output / "nwd.json")
    typer.echo(str(history))

    rates = {label: [proportion(count, frames, 0.95) for count in counts] for label, counts in errors.items()}
    rows = [{"Eb/N0": f"{ebno_db} dB"} for ebno_db in _EBNO_DB]
    for label in errors:
        for row, count, rate in zip(rows, errors[label], rates[label], strict=True):
            row |= {f"{label} errors": str(count), f"{label} FER [95 % interval]": f"{rate:.1e}"}
    title = f"\nErrors in the information bits of {frames} random frames, with the same noise for both decoders:"
    typer.echo(text_table(rows, title=title))
    _plot(rates, code.coderate, output / "demo.png")
    typer.echo(f"\nWrote {output / 'demo.png'} and {output / 'nwd.json'}")


def _plot(rates: dict[str, list[Any]], coderate: float, path: Path) -> None:
    from sionna_scldpc.plots._style import finish, new_figure, paper_style, series

    with paper_style():
        figure = new_figure()
        axes = figure.subplots()
        for index, (label, estimates) in enumerate(rates.items()):
            seen = [(ebno_db, rate) for ebno_db, rate in zip(_EBNO_DB, estimates, strict=True) if rate.value]
            bars = [[rate.value - rate.low for _, rate in seen], [rate.high - rate.value for _, rate in seen]]
            axes.errorbar([x for x, _ in seen], [rate.value for _, rate in seen], bars, label=label, **series(index))
        axes.set(yscale="log", xlabel=f"$E_b/N_0$ (dB) at rate {coderate:.4f}", ylabel="FER of the information bits")
        axes.grid(which="both")
        axes.legend()
        finish(figure, path)


def _in_sionna(code: Any, frames: int, stages: int, seed: int) -> tuple[Errors, Any]:
    encoder = sc.SCLDPCEncoder(code)
    from keras import ops
    from sionna import phy

    neural = sc.NeuralWindowDecoder(encoder, window_size=10, num_iter=10, messages="reset")
    history = sc.train(neural, ebno_db=_TRAINING_EBNO_DB, stages=stages, seed=seed, **_TRAINING)
    decoders = {"WD": sc.SCLDPCDecoder(encoder, sc.load_preset("wd")), "NWD": neural}

    phy.config.seed = seed
    source, channel = phy.mapping.BinarySource(), phy.channel.AWGN()
    mapper, demapper = phy.mapping.Mapper("qam", 2), phy.mapping.Demapper("app", "qam", 2)
    errors = {label: [0] * len(_EBNO_DB) for label in decoders}
    for index, ebno_db in enumerate(_EBNO_DB):
        no = phy.utils.ebnodb2no(ebno_db, 2, code.coderate)
        for start in range(0, frames, _BATCH_SIZE):
            bits = source([min(_BATCH_SIZE, frames - start), code.k])
            llr = demapper(channel(mapper(encoder(bits)), no), no)
            for label, decoder in decoders.items():
                errors[label][index] += int(ops.count_nonzero(ops.any(decoder(llr) != bits, axis=1)))
    return errors, history


def _without_sionna(code: Any, frames: int, stages: int, seed: int) -> tuple[Errors, Any]:
    history = sc.train(
        sc.load_preset("wd"), ebno_db=_TRAINING_EBNO_DB, code=code, stages=stages, seed=seed, **_TRAINING
    )
    algorithms = {"WD": sc.load_preset("wd"), "NWD": history.algorithm}
    results = sc.simulate(code, algorithms, _EBNO_DB, max_errors=None, max_frames=frames, seed=seed)
    return {label: [point.counts.info_frame_errors for point in results[label]] for label in algorithms}, history
