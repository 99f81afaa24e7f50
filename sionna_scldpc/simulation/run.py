"""`simulate`: error rates of several decoders on the same noise."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from sionna_scldpc._files import PathLike
from sionna_scldpc.algorithms.base import Algorithm
from sionna_scldpc.channels import Channel
from sionna_scldpc.codes.code import Code
from sionna_scldpc.results.curves import Results
from sionna_scldpc.simulation.campaign import open_campaign
from sionna_scldpc.simulation.limits import checked_limits
from sionna_scldpc.simulation.plan import Setup, SimulationOptions

Function = Callable[..., Any]
Decoders = Algorithm | Function | Mapping[str, Algorithm | Function]


def simulate(
    code: Code | Function | None = None,
    algorithms: Decoders | None = None,
    ebno_db: ArrayLike | None = None,
    *,
    esno_db: ArrayLike | None = None,
    probability: ArrayLike | None = None,
    channel: Channel | str = "awgn",
    num_bits_per_symbol: int | None = None,
    demapping: str = "exact",
    interleaver: ArrayLike | None = None,
    link: Function | Mapping[str, Function] | None = None,
    batch_size: int | None = None,
    codewords: str = "random",
    detached: bool = False,
    rate: float | None = None,
    max_errors: int | None = 100,
    min_frames: int = 0,
    max_frames: float | None = None,
    max_seconds: float | None = None,
    seed: int = 0,
    path: PathLike | None = None,
    threads: int | None = None,
    client: Any = None,
    progress: bool | Callable[[Results], object] | None = None,
) -> Results:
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
            If it has a parameter `seed`, it gets one for each batch.
        batch_size: The frames of one call of a link or a decoder; for a user's function at most 64 by default.
        codewords: "random", or "zero", which saves the encoding and is refused where it would be biased.
        detached: Decode only the first window of each `Window`, and count only its target position.
        rate: The rate that defines Eb/N0. By default `code.coderate`, or 1 − n_c/n_v for a detached window.
        max_errors: A decoder leaves a point at the frame that gives it this many frame errors; None for no limit.
        min_frames: But not before this many frames.
        max_frames: And at the latest after this many: by default 100,000, or with `max_seconds` no limit.
        max_seconds: The time that this call may spend on each point.
        seed: Chooses the noise and the codewords.
        path: A CSV file to add counts to as they come. Frames that it holds for this seed are not simulated again.
        threads: Local threads; by default one a core.
        client: A `dask.distributed.Client` to run on instead.
        progress: By default a live table in a terminal or notebook. True also writes lines to a log, False shows
            nothing, and a function is called with the results so far.

    >>> import sionna_scldpc as sc
    >>> code = sc.Ensemble.regular(3, 6).lift(z=20, length=10, seed=0)
    >>> results = sc.simulate(code, {"WD": sc.Window(size=5)}, ebno_db=[0.0, 8.0], max_errors=10, max_frames=200)
    >>> [(point.value, point.frame_errors) for point in results]
    [(0.0, 10), (8.0, 0)]
    """
    limits = checked_limits(max_errors, min_frames, max_frames, max_seconds)
    options = SimulationOptions(
        channel=channel,
        num_bits_per_symbol=num_bits_per_symbol,
        demapping=demapping,
        interleaver=interleaver,
        link=link,
        batch_size=batch_size,
        codewords=codewords,
        detached=detached,
        rate=rate,
        seed=seed,
        path=path,
        threads=threads,
        client=client,
        progress=progress,
    )
    axes = {"ebno_db": ebno_db, "esno_db": esno_db, "probability": probability}
    setup = Setup(code, algorithms, axes, options, limits.max_frames)
    with open_campaign(setup) as campaign:
        campaign.include(setup.points)
        for index, point in enumerate(setup.points):
            campaign.measure(point, limits, f"Point {index + 1} of {len(setup.points)}")
            if campaign.interrupted:
                break
        return campaign.results()
