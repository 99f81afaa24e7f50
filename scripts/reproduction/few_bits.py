"""Trained decoders of few bits against the same decoder in floats, with its best single scale."""

import time

import sionna_scldpc as sc
from reproduction._common import by_case, checkpoints, measure
from reproduction._needed import needed
from sionna_scldpc.results.base import difference

WINDOW, WHOLE = sc.Window(size=12, num_iter=10), sc.BeliefPropagation(num_iter=10)
LOOKUPS = {f"{bits} bits": sc.LookupMinSum(bits) for bits in (4, 3, 2)}
STEP, ERRORS, FLOOR_BITS = 0.1, 100, 10**9
LATER = {"3 bits": 0.1, "2 bits": 0.6}  # Where the search for their Eb/N0 starts, after that of floats.


def chain(dv, dc):
    return sc.Ensemble.regular(dv, dc).lift(z=200, length=25, seed=0)


# The code, its decoder, scales around the best, the Eb/N0 that they need, and the effort of training.
# The lookup's start was designed on the first three ensembles, and its search was tried on the first and on 5G.
CASES = {
    "3-6": (lambda: chain(3, 6), WINDOW, (0.8, 0.85, 0.9), 1.8, {"3 bits": 4}),
    "4-8": (lambda: chain(4, 8), WINDOW, (0.7, 0.75, 0.8), 1.8, {}),
    "4-20": (lambda: chain(4, 20), WINDOW, (0.7, 0.75, 0.8), 2.9, {}),
    "4-12": (lambda: chain(4, 12), WINDOW, (0.7, 0.75, 0.8), 2.2, {}),
    "5g": (lambda: sc.nr_code(8448, 16896), WHOLE, (0.65, 0.7, 0.75), 1.5, {}),
}


def trained(path, code, start, effort):
    """The decoder that training gives, which is kept."""
    if not path.exists():
        began = time.process_time()
        history = sc.train(start, code=code, tables="all", effort=effort, progress=False)
        print(f"  {path.stem}: trained in {time.process_time() - began:.0f} s of CPU time", flush=True)
        path.parent.mkdir(parents=True, exist_ok=True)
        history.algorithm.save(path)
    return sc.load_algorithm(path)


def losses(name, folder, full):
    make_code, plain, scales, start, efforts = CASES[name]
    code, path, is_5g = make_code(), folder / "few-bits" / f"{name}.csv", name == "5g"
    path.parent.mkdir(parents=True, exist_ok=True)

    def needs(label, algorithm):
        options = {"errors": ERRORS, "metric": "info_fer" if is_5g else "fer", "to_the_end": is_5g}
        return needed(path, label, code, algorithm, round(start + LATER.get(label, 0), 2), STEP, full, **options)

    floats = {scale: needs(f"Floats, {scale}", plain.replace(rule=sc.MinSum(scale))) for scale in scales}
    best = min(floats, key=lambda scale: floats[scale].value)
    decoders = {}
    for label, rule in (({"6 bits, uniform": sc.FixedPointMinSum(0.75)} if is_5g else {}) | LOOKUPS).items():
        effort = efforts.get(label, 0.25 if label == "2 bits" else 0.5) if full else 0.05
        kept = checkpoints(folder) / "few-bits" / f"{name}-{rule.message_bits}.json"
        decoders[label] = trained(kept, code, plain.replace(rule=rule), effort)
        print(f"  {'':<36}loss {difference(needs(label, decoders[label]), floats[best]):+.3f} dB", flush=True)

    if name != "4-12":  # Is there a floor?
        decoders = {f"{label}, floor": decoders[label] for label in ("4 bits", "3 bits")}
        decoders["Floats, floor"] = plain.replace(rule=sc.MinSum(best))
        options = {"errors": None, "frames": FLOOR_BITS // code.n, "code": code, "progress": False}
        for point in measure(path, decoders, [round(start + 0.9, 2)], full, **options):
            print(f"  {point.label:<36}{point.value} dB: {point.frame_errors} of {point.frames}, {point.info_ber:.1e}")


FIGURES = by_case("few-bits", losses, CASES, "The loss of trained decoders of 2 to 6 bits")
