"""Coupled chains against Sionna's 5G LDPC code, at equal rate and equal decoding latency in bits."""

import csv
import io
import json
import time
from collections import Counter
from pathlib import Path

import numpy as np

import sionna_scldpc as sc
from sionna_scldpc._files import write_text
from sionna_scldpc.plots._style import finish, new_figure, paper_style, series
from sionna_scldpc.simulation.crossing import crossing, difference
from sionna_scldpc.simulation.intervals import bursty

RATE, LATENCIES = 0.49, (2000, 8000)
# Each has (ensemble, length, window size). The irregular one is what `fit_code` lifts for long frames of rate 1/2.
CHAINS = {
    "(3, 6)": (sc.Ensemble.regular(3, 6), 100, 10),
    "Irregular": (sc.Ensemble([[[2, 1, 1, 0], [1, 2, 0, 1]], [[1, 1, 0, 1], [1, 1, 1, 0]]]), 50, 5),
}
EBNO_DB = {
    (2000, "5G"): [1.0, 1.2, 1.4, 1.6],
    (2000, "(3, 6)"): [1.2, 1.4, 1.6, 1.8, 2.0],
    (2000, "Irregular"): [1.0, 1.2, 1.4, 1.6, 1.8],
    (8000, "5G"): [0.7, 0.8, 0.9, 1.0],
    (8000, "(3, 6)"): [1.0, 1.1, 1.2, 1.3, 1.4],
    (8000, "Irregular"): [0.8, 0.9, 1.0, 1.1, 1.2, 1.3],
}
METRICS = {"bit": ("Information BER", 1e-4), "packet": ("Packet error rate", 1e-2)}
KEYS = ("latency", "label", "ebno_db", "code", "algorithm")
BATCH_BITS = 1_280_000


def code_5g(k, n):
    """Sionna's encoder, and its code without the parity bits that are never sent, which carry no information."""
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    encoder = LDPC5GEncoder(k, n)
    z, end = encoder.z, 2 * encoder.z + n + encoder.k_ldpc - k
    columns = -(-end // z) * z
    pcm = encoder.pcm[: columns - encoder.k_ldpc, :columns]
    return encoder, sc.Code(pcm, z=z, punctured=np.r_[: 2 * z, end:columns], known=np.arange(k, encoder.k_ldpc))


def contenders(latency):
    """Each label's code and decoder."""
    chosen = {"5G": (code_5g(round(RATE * latency), latency)[1], sc.BeliefPropagation(num_iter=100))}
    for label, (ensemble, length, size) in CHAINS.items():
        code = ensemble.lift(z=latency // (size * ensemble.components.shape[2]), length=length, seed=0)
        chosen[label] = code, sc.Window(size=size, num_iter=100, rule=sc.SumProduct(), decided="active")
    return chosen


def channel(sent, ebno_db, rate, generator):
    """The LLRs of BPSK on AWGN."""
    mean = 4 * rate * 10 ** (ebno_db / 10)
    noise = generator.standard_normal(sent.shape, np.float32)
    return np.float32(mean) * (2 * sent.astype(np.float32) - 1) + np.float32(np.sqrt(2 * mean)) * noise


def count_batch(code, algorithm, ebno_db, packet_size, number):
    """The counts of one batch. A frame's information bits divide, in order, into packets of `packet_size`."""
    generator = np.random.default_rng([code.n, round(100 * ebno_db), number])
    frames, packets = BATCH_BITS // code.num_sent, code.k // packet_size
    words = code.encode(generator.integers(0, 2, (frames, code.k), np.uint8))
    # The 5G code's information bits are its first k, punctured ones included, whichever our encoder would choose.
    info = np.arange(code.k) if code.chain.is_block else code.info_positions
    llr = channel(words[:, code.sent_positions], ebno_db, code.coderate, generator)
    start = time.process_time()
    decoded = sc.decode(code, algorithm, llr, threads=1)
    counts = {"batches": 1, "frames": frames, "microseconds": round(1e6 * (time.process_time() - start))}
    wrong = (decoded.bits != words)[:, info[: packets * packet_size]].reshape(frames, packets, -1)
    counts["failed_frames"] = wrong.any(axis=(1, 2)).sum()
    for name, items in (("bit", wrong.reshape(frames, -1)), ("packet", wrong.any(axis=2))):
        errors = items.sum(axis=1)
        counts |= {f"{name}s": items.size, f"{name}_errors": errors.sum(), f"{name}_squares": errors @ errors}
    # An update counts as the edges of a check of mean degree. The 5G decoder updates all its checks equally often.
    counts["edge_updates"] = decoded.check_updates.sum() * code.z * code.pcm.nnz // code.m
    return {name: int(count) for name, count in counts.items()}


def rate_of(counts, name):
    sums = (counts[key] for key in (f"{name}_errors", f"{name}_squares", "failed_frames", "frames"))
    return bursty(*sums, counts[f"{name}s"] // counts["frames"], 0.95)


def load(path):
    rows = csv.DictReader(path.read_text().splitlines()) if path.exists() else []
    return {tuple(row.pop(key) for key in KEYS): Counter({name: int(row[name]) for name in row}) for row in rows}


def save(path, table):
    text = io.StringIO()
    rows = [dict(zip(KEYS, key, strict=True)) | counts for key, counts in table.items()]
    writer = csv.DictWriter(text, rows[0], lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    write_text(path, text.getvalue())


def measure(path, latency, label, code, algorithm, full):
    """One curve, as counts by Eb/N0. It goes on from the batches that `path` holds."""
    table, curve = load(path), {}
    max_failed, max_batches = (60, 80) if full else (10, 1)
    for ebno_db in EBNO_DB[latency, label]:
        key = (str(latency), label, str(ebno_db), f"x{code.fingerprint}", f"x{algorithm.fingerprint}")
        counts = curve[ebno_db] = table.setdefault(key, Counter())
        while counts["failed_frames"] < max_failed and counts["batches"] < max_batches:
            counts.update(count_batch(code, algorithm, ebno_db, round(RATE * latency), counts["batches"]))
            save(path, table)
        print(
            f"{latency} {label:<10}{ebno_db} dB  BER {rate_of(counts, 'bit'):.1e} ({counts['bit_errors']} bits)  "
            f"packets {rate_of(counts, 'packet'):.1e} ({counts['packet_errors']} of {counts['packets']}, "
            f"in {counts['failed_frames']} of {counts['frames']} frames)  an information bit takes "
            f"{counts['edge_updates'] / counts['bits']:.0f} edge updates",
            flush=True,
        )
    return curve


def agreement(latency, ebno_db, frames):
    """Decode the same frames of Sionna's encoder with its decoder, with ours set alike, and with ours as compared."""
    from sionna.phy.fec.ldpc import LDPC5GDecoder

    encoder, code = code_5g(round(RATE * latency), latency)
    generator = np.random.default_rng(0)
    bits = generator.integers(0, 2, (frames, code.k)).astype(np.float32)
    sent = np.asarray(encoder(bits))
    llr, decoder = channel(sent, ebno_db, RATE, generator), LDPC5GDecoder(encoder, num_iter=20)
    decided = {"sionna": np.concatenate([decoder(part) for part in np.array_split(llr, -(-frames // 50))])}
    alike = sc.BeliefPropagation(num_iter=20, schedule="flooding", early_stop=False)
    for name, algorithm in (("alike", alike), ("layered", sc.BeliefPropagation(num_iter=100))):
        decided[name] = sc.decode(code, algorithm, llr).bits[:, : code.k]
    failed = {name: (values != bits).any(axis=1) for name, values in decided.items()}
    counts = {f"{name}_failed": int(values.sum()) for name, values in failed.items()}
    differing = int((failed["sionna"] != failed["alike"]).sum())
    return {"latency": latency, "ebno_db": ebno_db, "frames": frames, **counts, "only_one_failed": differing}


def check_against_sionna(path, full):
    frames = 400 if full else 20
    checks = json.loads(path.read_text()) if path.exists() else []
    if not checks or checks[0]["frames"] < frames:
        checks = [agreement(2000, 1.4, frames), agreement(8000, 1.0, frames // 4)]
        write_text(path, json.dumps(checks, indent=1) + "\n")
    print(*checks, sep="\n")


def draw(axes, curves, latency, name):
    """One panel, and the Eb/N0 at which each of its curves meets the metric's target."""
    title, target = METRICS[name]
    needed = {}
    for index, (label, curve) in enumerate(curves.items()):
        rates = [rate_of(counts, name) for counts in curve.values()]
        x, (value, low, high) = np.array(list(curve)), np.transpose(rates)
        seen = value > 0
        axes.errorbar(
            x[seen], value[seen], np.array([value - low, high - value])[:, seen], label=label, **series(index)
        )
        axes.plot(x[~seen], high[~seen], "v", color=series(index)["color"], markerfacecolor="none")
        if found := crossing(list(curve), rates, target):
            needed[label] = found
            gain = f", gain {difference(needed['5G'], found):+.2f}" if label != "5G" and "5G" in needed else ""
            print(f"{latency} {label:<10}{title} {target:g} at {found:.2f} dB{gain}")
    axes.set(xlabel="$E_b/N_0$ (dB)", ylabel=title, yscale="log", title=f"Latency of {latency:,} bits")
    axes.set_ylim(bottom=target / 300)
    axes.grid()
    axes.legend()


def compare(folder: Path, full: bool) -> None:
    """Chains with a window against the 5G LDPC code, at equal rate and latency."""
    check_against_sionna(folder / "5g-agreement.json", full)
    with paper_style():
        figure = new_figure(7.2, 5.6)
        for latency, column in zip(LATENCIES, figure.subplots(2, 2).T, strict=True):
            pairs = contenders(latency).items()
            curves = {label: measure(folder / "5g.csv", latency, label, *pair, full) for label, pair in pairs}
            for axes, name in zip(column, METRICS, strict=True):
                draw(axes, curves, latency, name)
        finish(figure, folder / "5g.png")


FIGURES = {"5g": compare}
