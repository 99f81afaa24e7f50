"""The stream family: what it needs, how it comes back, what is predicted of it, and where a block code wins."""

import warnings

import numpy as np
from scipy.sparse import csr_matrix

import sionna_scldpc as sc
from reproduction._common import SEED, checkpoints, measure
from reproduction._needed import needed

LATENCY, WORK, TARGET = 100_000, 68, 1e-7  # Error events a sent bit.
FLOOR_BITS = 2 * 10**9
STARTS = {2 / 3: 1.92, 0.8: 2.62, 0.9: 3.66}  # Where the family's search for the target sets out, in dB.


def follow(path, code, algorithms, points, full, *, events, bits, unit="ebno_db", **options):
    """Endless streams, resumably. A quick run has a hundredth of the bits."""
    limits = {"max_errors": events, "max_bits": bits if full else bits / 100}
    return sc.simulate(code, algorithms, **{unit: points}, terminated=False, path=path, seed=SEED, **limits, **options)


def need(path, label, code, algorithm, start, full, *, events=30, step=0.03):
    """Step from `start` until two points lie on either side of the target."""
    points, target = [start], TARGET if full else 30 * TARGET
    while True:
        results = follow(path, code, {label: algorithm}, points, full, events=events, bits=events / TARGET)
        rates = [point.events.value for point in results]
        if min(rates) < target < max(rates):
            break
        points.append(round(max(points) + step if min(rates) >= target else min(points) - step, 4))
    print(results)
    if all(rates):
        print(f"  {label:<36}{results.crossing(label, target):.3f} dB", flush=True)
    return results


def decoders(folder, full):
    """Rate 0.8 at a latency of 100,000 bits: the Eb/N0 for one error event in 1e7 bits."""
    code = sc.stream_code(0.8, LATENCY)
    for label, start, events, options in (
        ("4 bits", 2.68, 100, {"work": WORK, "message_bits": 4}),
        ("min-sum", 2.62, 100, {"work": WORK}),
        ("3 bits", 2.76, 30, {"work": WORK, "message_bits": 3}),
        ("sum-product", 2.30, 15, {}),
    ):
        algorithm = sc.default_algorithm(code, latency=LATENCY, **options)
        need(folder / "streams.json", label, code, algorithm, start, full, events=events)


def clean_run(folder, full):
    """1e11 bits through the 4-bit decoder at 2.80 dB."""
    code = sc.stream_code(0.8, LATENCY)
    decoder = {"4 bits": sc.default_algorithm(code, work=WORK, message_bits=4)}
    print(follow(folder / "streams.json", code, decoder, [2.8], full, events=None, bits=1e11 if full else 1e10))


def coding_gain(folder, full):
    """The predicted net coding gain of the 4-bit decoder at a BER of 1e-15."""
    code = sc.stream_code(0.8, LATENCY)
    decoder = sc.default_algorithm(code, work=WORK, message_bits=4)
    points = [2.59, 2.62, 2.65, 2.68, 2.71]
    runs = follow(folder / "streams.json", code, {"4 bits": decoder}, points, full, events=100, bits=2e9)
    options = {"max_frames": 4000 if full else 1, "rate": runs[0].task.rate, "seed": SEED}
    with warnings.catch_warnings(action="ignore"):  # The table repeats them.
        short, path = code.with_length(2 * decoder.size), folder / "streams-floor.json"
        floor = sc.estimate_floor(short, {"4 bits": decoder}, [2.85, 2.95, 3.05], path=path, **options)
    print(runs, floor, sep="\n")
    for law in (sc.ScalingLaw(runs), sc.ScalingLaw(runs, floor)):
        value, low, high = law.crossing(1e-15, "ber")
        gain = sc.Estimate(*(sc.net_coding_gain(each, 1e-15) for each in (value, high, low)))
        print(f"{law}\n  {law.predict(2.8):.2g} events a bit at 2.8 dB; a net coding gain of {gain:.2f} dB")


def coming_back(folder, full):
    """Streams that lose their wave to an erased burst: how many are right from a window after the next doping."""
    count = 20 if full else 4
    for rate, work, ebno_db in ((0.8, None, 2.35), (0.8, WORK, 2.7), (2 / 3, WORK, 2.1), (0.9, WORK, 3.72)):
        code = sc.stream_code(rate, LATENCY)
        algorithm = sc.default_algorithm(code, work=work, message_bits=4 if work else None)
        period, size, rng = code.doping.period, code.z * code.chain.variables, np.random.default_rng(SEED)
        encoder = sc.StreamEncoder(code, terminated=False)
        decoder, mean = sc.StreamDecoder(code, algorithm, terminated=False), 4 * encoder.coderate * 10 ** (ebno_db / 10)
        burst, sent, wrong = range(period - 2 * algorithm.size - 5, period - 2 * algorithm.size), [], []
        for position in range(period + 3 * algorithm.size):
            sent.append(encoder.push(rng.integers(0, 2, (count, encoder.num_info_bits))))
            llr = mean * (2 * sent[-1].astype("f") - 1)
            if position >= burst.start - 2 * algorithm.size:  # Noise before that would only take time.
                llr += (2 * mean) ** 0.5 * rng.standard_normal((count, size), "f")
            if (bits := decoder.push(llr * (position not in burst)).bits).size:
                wrong.append((bits != sent.pop(0)).any(axis=1))
        lost, back = (
            wrong[period - algorithm.size].sum(),
            count - np.any(wrong[period + algorithm.size :], axis=0).sum(),
        )
        print(f"  rate {encoder.coderate:.4f}, work {work}, {ebno_db} dB: {lost} of {count} lost, {back} came back")


def random_chain(bits, period=8):
    """A (4, 8) chain whose checks take their edges at random, as in the paper of Sokolovskii and others."""
    rng, length = np.random.default_rng(SEED), 3 * period
    checks = np.array(
        [rng.permutation(4 * bits).reshape(4, bits) // 8 for _ in range(period)]
    )  # [position, delay, bit]
    position, delay, bit = np.indices((length, 4, bits)).reshape(3, -1)
    rows = (position + delay) * (bits // 2) + checks[(position + delay) % period, delay, bit]
    pcm = csr_matrix((np.ones_like(rows), (rows, position * bits + bit)), ((length + 3) * bits // 2, length * bits))
    return sc.Code(pcm, z=bits // 2, chain=sc.Chain(length, 3, 1, 2))


def published_erasures(folder, full):
    """The scaling law, fitted to 250 and 500 bits a position, against the published FER for 1,000."""
    published = {6: (3.16e-3, 6.11e-2, 0.517), 10: (2.19e-3, 1.62e-2, 9.16e-2)}
    sizes = {250: [0.43, 0.44, 0.45], 500: [0.445, 0.453, 0.46]}
    rule = sc.FixedPointMinSum(1.0, message_bits=5, total_bits=8)  # On erasures this is belief propagation.
    for num_iter, figures in published.items():
        settings = {"schedule": "flooding", "early_stop": False, "decided": "active", "warm_up": 60 - num_iter}
        window = {f"{num_iter} iterations": sc.Window(size=20, num_iter=num_iter, rule=rule, **settings)}
        options = {"events": 60, "bits": 2e8, "unit": "probability", "channel": "bec", "stream_length": 50}
        path = folder / "streams-scaling.json"
        law = sc.ScalingLaw([follow(path, random_chain(n), window, sizes[n], True, **options) for n in sizes])
        print(law)
        for probability, figure in zip((0.455, 0.46, 0.465), figures, strict=True):
            predicted = law.predict(probability, "fer", z=500, length=50)
            print(f"  {num_iter} iterations at {probability}: predicted {predicted:.2g}, published {figure:.3g}")


def three_decades(folder, full):
    """The scaling law against Monte Carlo far below its points, and at another size."""
    code, path = sc.stream_code(0.8, 20_000), folder / "streams-scaling.json"
    decoder = {"4 bits": sc.default_algorithm(code, work=WORK, message_bits=4)}
    runs = follow(path, code, decoder, [2.62, 2.66, 2.7, 2.74], True, events=300, bits=1e9)
    law = sc.ScalingLaw(runs)
    print(runs, law, sep="\n")
    for other, points in ((code, [2.84, 2.96]), (sc.stream_code(0.8, 45_000), [2.68, 2.76])):
        for point in follow(path, other, decoder, points, full, events=20, bits=5e9):
            counted = f"{point.events:.2g} from {point.counts.events} events"
            print(f"  z = {other.z}, {point.value} dB: predicted {law.predict(point.value, z=other.z):.2g}, {counted}")


def against_blocks(folder, full):
    """The family beside link_code and the best block that design finds, each trained, at equal latency and work."""
    kept, path = checkpoints(folder) / "streams", folder / "streams-blocks.csv"
    for rate, start in STARTS.items():
        chain, label, high = sc.stream_code(rate, LATENCY), f"stream_code, {rate:.2f}", round(start + 0.4, 2)
        window = sc.default_algorithm(chain, work=WORK)
        need(folder / "streams.json", label, chain, window, start, full)
        print(follow(folder / "streams.json", chain, {label: window}, [high], full, events=30, bits=FLOOR_BITS))
        search = {"windows": [1], "rule": sc.MinSum(0.75), "finalists": 1, "liftings": 1, "steps": 2000 if full else 10}
        search |= {"target": 1e-2, "metric": "info_fer", "precision": 1, "progress": False}
        found = sc.design(rate, LATENCY, work=WORK, checkpoint=kept / f"design-{rate:.2f}", **search)
        for name, code in (("link_code", sc.link_code(round(rate * LATENCY), LATENCY)), ("design", found.code)):
            label, plain = f"{name}, {rate:.2f}", sc.default_algorithm(code, work=WORK).replace(rule=sc.MinSum(0.75))
            options = {"tables": "all", "effort": 0.4 if full else 0.01, "progress": False}
            trained = sc.train(plain, code=code, checkpoint=kept / f"{name}-{rate:.2f}.json", **options).algorithm
            options = {"errors": 30, "target": TARGET * code.num_sent, "to_the_end": True}
            needed(path, label, code, trained, round(start + 0.1, 2), 0.05, full, **options)
            options = {"errors": None, "frames": FLOOR_BITS // code.num_sent, "code": code, "progress": False}
            [point] = measure(path, {label: trained}, [high], full, **options)
            print(f"    {point.counts.info_frame_errors} of {point.frames} at {high} dB, BER {point.info_ber:.2g}")


FIGURES = {
    "streams": decoders,
    "streams-clean": clean_run,
    "streams-gain": coding_gain,
    "streams-back": coming_back,
    "streams-erasures": published_erasures,
    "streams-decades": three_decades,
    "streams-blocks": against_blocks,
}
