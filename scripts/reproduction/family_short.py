"""`link_code` against 5G at the sizes that 5G has: the default decoder, floors and HARQ."""

import numpy as np

import sionna_scldpc as sc
from reproduction._common import measure
from reproduction._needed import needed, show_gain

SIONNA_DEFAULT = sc.BeliefPropagation(num_iter=20, schedule="flooding")
# (k, n): the first Eb/N0 for Sionna's decoder and for ours, the step, and the failed frames a point.
DEFAULTS = {
    (500, 2500): (0.7, 0.25, 0.2, 150),
    (500, 1000): (1.75, 1.35, 0.2, 200),
    (500, 625): (3.5, 3.25, 0.2, 400),
    (500, 538): (5.6, 5.25, 0.2, 200),
    (777, 1103): (2.65, 2.4, 0.15, 400),
    (2000, 2400): (3.37, 3.1, 0.12, 200),
    (2000, 6000): (0.8, 0.2, 0.12, 30),
    (4000, 4400): (4.28, 4.05, 0.1, 400),
    (8448, 9084): (4.6, 4.35, 0.08, 100),
    (8448, 11264): (2.45, 2.12, 0.08, 30),
}
FLOORS = {(500, 625): [4.4, 5.0], (500, 1000): [2.2, 2.7], (777, 1103): [3.2, 3.9], (4000, 4400): [4.5, 4.8]}
# (k, n of one transmission): the first Eb/N0, the step and the failed frames a point.
HARQ = {(500, 670): (0.85, 0.2, 100)}


def agreement(folder, full):
    """Sionna's default decoder against the kernel that stands in for it, on the same frames of Sionna's encoder."""
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    for (k, n), ebno_db in {(980, 2000): 1.4, (4000, 4400): 4.1}.items():
        encoder, generator = LDPC5GEncoder(k, n), np.random.default_rng(0)
        bits = generator.integers(0, 2, (400 if full else 20, k)).astype(np.float32)
        mean = 4 * k / n * 10 ** (ebno_db / 10)
        llr = generator.normal(mean * (2 * np.asarray(encoder(bits)) - 1), np.sqrt(2 * mean)).astype(np.float32)
        theirs = (np.asarray(LDPC5GDecoder(encoder)(llr)) != bits).any(axis=1)
        ours = (sc.decode(sc.nr_code(k, n), SIONNA_DEFAULT, llr).bits[:, :k] != bits).any(axis=1)
        counts = f"Sionna fails {theirs.sum()} of {len(bits)}, the kernel {ours.sum()}"
        print(f"  ({k}, {n}) at {ebno_db} dB: {counts}, and only one of them {(theirs != ours).sum()}")


def defaults(folder, full):
    """Sionna's default decoder on the 5G code against `default_algorithm` on `link_code`."""
    for (k, n), (theirs, ours, step, errors) in DEFAULTS.items():
        path, code = folder / "5g-defaults.csv", sc.link_code(k, n)
        rival = needed(path, f"({k}, {n}) Sionna", sc.nr_code(k, n), SIONNA_DEFAULT, theirs, step, full, errors=errors)
        algorithm = sc.default_algorithm(code)
        show_gain(rival, needed(path, f"({k}, {n}) ours", code, algorithm, ours, step, full, errors=errors))


def floors(folder, full):
    """Four codes of the family down to a block error rate below 1e-5."""
    for (k, n), points in FLOORS.items():
        code = sc.link_code(k, n)
        decoder = {f"({k}, {n})": sc.default_algorithm(code)}
        for point in measure(folder / "5g-floors.csv", decoder, points, full, errors=10, frames=800_000, code=code):
            counts = f"{point.frame_errors} of {point.frames}"
            print(f"  {point.label:<16}{point.value} dB  {point.info_fer:.1e} ({counts})", flush=True)


def harq(folder, full):
    """Two transmissions against the family's own code at that rate."""
    for (k, n), (start, step, errors) in HARQ.items():
        own = sc.link_code(k, 2 * n)
        run = {"start": start, "step": step, "full": full, "errors": errors}
        rival = needed(folder / "5g-harq.csv", f"({k}, {2 * n})", own, sc.default_algorithm(own), **run)
        for rv in ([0, 2], [0, 1]):
            mother, label = sc.harq_code(k, n, rv)[0], f"({k}, {n}), rv={rv}"
            if mother == own:
                print(f"  {label:<36}is the same code")
            else:
                show_gain(rival, needed(folder / "5g-harq.csv", label, mother, sc.default_algorithm(mother), **run))


FIGURES = {
    "5g-agreement": agreement,
    "5g-defaults": defaults,
    "5g-floors": floors,
    "5g-harq": harq,
}
