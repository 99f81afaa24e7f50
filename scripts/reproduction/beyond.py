"""The preset `best`, fixed point and training speed: what the package adds to the papers."""

import time

import sionna_scldpc as sc
from reproduction._common import around, checkpoints, measure, reference_code, show, show_gains
from reproduction.neural_training import PAPER, chain_curve, window_curve

WD, TARGET = sc.load_preset("wd"), 1e-2


def gain(folder, full):
    """The curves of the presets, and the gain of `best`."""
    path, best = folder / "best.csv", sc.load_preset("best")
    results = sum((chain_curve(folder, name, sc.load_preset(name), full) for name in ("wd", "nwd")), sc.Results())
    results += measure(path, {"best": best}, [1.4, 1.55], full, errors=100, frames=10_000)
    results += measure(path, {"best": best}, [1.7, 1.775], full, errors=400, frames=40_000)
    results += measure(path, {"best": best}, [1.9], full, errors=100, frames=20_000)
    results.plot(path=folder / "best.png")
    show(results["best"])
    show_gains(results, "wd", TARGET)


def ablation(folder, full):
    """From `wd` to `best` one change at a time, and `best` with one change undone."""
    path, window, results, best = folder / "best-steps.csv", WD, sc.Results(), sc.load_preset("best")
    steps = {
        "wd": ({}, 2.5),
        "Keep messages": ({"messages": "keep"}, 2.1),
        "Layered": ({"schedule": "layered"}, 2.0),
        "Scale 0.85": ({"rule": sc.MinSum(0.85)}, 1.9),
        "Early stop, 6 to 2000 iterations": ({"early_stop": best.early_stop, "num_iter": best.num_iter}, 1.8),
        "best": (vars(best.replace()), 1.7),
    }
    for label, (changes, start) in steps.items():
        window = window.replace(**changes)
        results += around(path, label, window, TARGET, start, full, errors=120)
    results += around(path, "Window()", sc.Window(), TARGET, 1.8, full, errors=120)
    show(results)
    show_gains(results, "wd", TARGET)

    variants = {
        "best": best,
        "No damping, scale 0.95": best.replace(rule=sc.MinSum(0.95, 0.2), tables=sc.Tables()),
        "Scale 0.9, no offset": best.replace(rule=sc.MinSum(0.9)),
        "Decisions sent": best.replace(decided="decision"),
        "Extrinsic sent": best.replace(decided="extrinsic"),
        "At most 100 iterations": best.replace(num_iter=100),
        "At most 20 iterations": best.replace(num_iter=20),
        "No least number of iterations": best.replace(early_stop=True),
        "Flooding": best.replace(schedule="flooding"),
        "W = 11": best.replace(size=11),
    }
    show(measure(folder / "best-variants.csv", variants, [1.7], full, errors=None, frames=5000))


def other_codes(folder, full):
    """`best` on other liftings, and what a backward sweep or another edge spreading adds."""
    best, ensemble, size = sc.load_preset("best"), sc.Ensemble.regular(3, 6), {"z": 100, "length": 100}
    liftings = {f"seed {seed}": ensemble.lift(**size, seed=seed) for seed in (1, 2)}
    liftings["time-varying"] = ensemble.lift(**size, period=None)
    liftings["permutations"] = ensemble.lift(**size, kind="permutation", period=None)
    path = folder / "best-codes.csv"
    for name, code in liftings.items():
        print(f"  {name}, girth {code.girth}")
        curves = (
            around(path, f"{label}, {name}", decoder, TARGET, start, full, errors=120, code=code)
            for label, decoder, start in (("wd", WD, 2.5), ("best", best, 1.7))
        )
        show_gains(sum(curves, sc.Results()), f"wd, {name}", TARGET)

    extras = {
        "Forward-backward, full": (sc.ForwardBackward(best), None),
        "Whole chain, sum-product": (sc.BeliefPropagation(num_iter=500), None),
        "B0 = [2 2], B1 = [1 1]": (best, sc.Ensemble([[[2, 2]], [[1, 1]]]).lift(**size)),
        "B0 = [2 2], B1 = [1 0], B2 = [0 1]": (best, sc.Ensemble([[[2, 2]], [[1, 0]], [[0, 1]]]).lift(**size)),
    }
    for label, (decoder, code) in extras.items():
        results = around(path, label, decoder, TARGET, 1.7, full, errors=40, code=code)
        show(results)
        show_gains(results, label, TARGET)


def fixed_point(folder, full):
    """The loss of quantised min-sum."""
    for name, window, start in (("nwd-paper", sc.load_preset("nwd-paper"), 2.3), ("Window()", sc.Window(), 1.8)):
        rules = {f"{bits} bits": sc.FixedPointMinSum(window.rule.scale, message_bits=bits) for bits in (6, 5, 4)}
        decoders = {name: window} | {f"{name}, {bits}": window.replace(rule=rule) for bits, rule in rules.items()}
        if name == "nwd-paper":
            effort = {"stages": 8 if full else 1, "pool_size": 1000 if full else 50, "learning_rate": 0.01}
            options = PAPER | effort | {"checkpoint": checkpoints(folder) / "four-bits.json"}
            retrained = sc.train(decoders[f"{name}, 4 bits"], [1.9], code=reference_code(), **options).algorithm
            decoders[f"{name}, 4 bits, trained"] = retrained
        results = sc.Results()
        for index, (label, decoder) in enumerate(decoders.items()):
            errors = 500 if index < 2 else 100
            results += around(folder / "fixed-point.csv", label, decoder, TARGET, start, full, errors=errors)
        show(results)
        show_gains(results, name, TARGET)


def training_speed(folder, full):
    """The time from scratch to a first-window gain of 0.10 dB. It trains anew each time; run it on an idle machine."""
    options = PAPER | {"code": reference_code(), "train_offsets": True, "train_damping": True}
    sc.train(WD, [1.0], **options | {"stages": 1, "steps": 1, "pool_size": 5})  # Start-up: load the kernels.
    effort = {"stages": 4, "steps": 330, "batch_size": 128, "pool_size": 10_500, "validation_errors": 600}
    options |= {"learning_rate": 0.015, "max_windows": 10**7}
    began = time.perf_counter()
    trained = sc.train(WD, [1.8], **options | (effort if full else {"stages": 2})).algorithm
    print(f"  Trained in {time.perf_counter() - began:.1f} s")
    results, depth = window_curve(folder, "wd", WD, full), {"errors": 2000, "frames": 6_000_000, "detached": True}
    results += measure(folder / "training-speed.csv", {"Trained": trained}, [2.1, 2.175], full, **depth)
    show(results, stages=1)
    show_gains(results, "wd", 3e-4)


FIGURES = {"best": gain, "best-ablation": ablation, "best-codes": other_codes}
FIGURES |= {"fixed-point": fixed_point, "training-speed": training_speed}
