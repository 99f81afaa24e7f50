"""The work behind `scldpc demo`."""

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import sionna_scldpc as sc
from sionna_scldpc.plots._style import finish, new_figure, paper_style, series
from sionna_scldpc.runs.intervals import proportion

_TRAINING_EBNO_DB = [1.4, 1.7, 2.0]
_EBNO_DB = [1.8, 2.0, 2.2, 2.4]
_BATCH_SIZE = 100

Errors = dict[str, list[int]]  # By decoder: frame errors at each SNR.


def run_demo(folder: Path, frames: int, stages: int, seed: int, say: Callable[[str], object]) -> None:
    code = sc.Ensemble.regular(3, 6).lift(z=100, length=100, seed=0)
    say(f"A (3, 6) coupled code: n = {code.n}, k = {code.k}, girth {code.girth}. The first run compiles the kernels.")
    with_sionna = find_spec("sionna") is not None
    if not with_sionna:
        say(
            "Sionna is not installed, so this uses the package's own channel. For Sionna, install the extra tensorflow."
        )
    errors, history = (_in_sionna if with_sionna else _without_sionna)(code, frames, stages, seed)
    say(str(history))

    say(f"\nErrors in the information bits of {frames} random frames, with the same noise for both decoders:")
    say(f"{'Eb/N0':<8}" + "".join(f"{f'{label} errors':>12}  {'FER [95 % interval]':<28}" for label in errors))
    rates = {label: [proportion(count, frames, 0.95) for count in counts] for label, counts in errors.items()}
    for index, ebno_db in enumerate(_EBNO_DB):
        cells = (f"{errors[label][index]:>12}  {rates[label][index]:.1e}  " for label in errors)
        say(f"{ebno_db} dB  " + "".join(cells))

    with paper_style():
        figure = new_figure()
        axes = figure.subplots()
        for index, (label, estimates) in enumerate(rates.items()):
            seen = [(ebno_db, rate) for ebno_db, rate in zip(_EBNO_DB, estimates, strict=True) if rate.value]
            bars = [[rate.value - rate.low for _, rate in seen], [rate.high - rate.value for _, rate in seen]]
            axes.errorbar([x for x, _ in seen], [rate.value for _, rate in seen], bars, label=label, **series(index))
        axes.set(
            yscale="log", xlabel=f"$E_b/N_0$ (dB) at rate {code.coderate:.4f}", ylabel="FER of the information bits"
        )
        axes.grid(which="both")
        axes.legend()
        finish(figure, folder / "demo.png")
    history.algorithm.save(folder / "nwd.json")
    say(f"\nWrote {folder / 'demo.png'} and {folder / 'nwd.json'}")


def _in_sionna(code: Any, frames: int, stages: int, seed: int) -> tuple[Errors, Any]:
    encoder = sc.SCLDPCEncoder(code)
    from keras import ops
    from sionna import phy

    neural = sc.NeuralWindowDecoder(encoder, window_size=10, num_iter=10, messages="reset")
    history = sc.train(neural, ebno_db=_TRAINING_EBNO_DB, stages=stages, seed=seed)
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
    history = sc.train(sc.load_preset("wd"), ebno_db=_TRAINING_EBNO_DB, code=code, stages=stages, seed=seed)
    algorithms = {"WD": sc.load_preset("wd"), "NWD": history.algorithm}
    results = sc.simulate(code, algorithms, _EBNO_DB, max_errors=None, max_frames=frames, seed=seed)
    return {label: [point.counts.info_frame_errors for point in results[label]] for label in algorithms}, history
