"""Section V of Yun et al., "Neural Window Decoder for SC-LDPC Codes": Figures 14, 15 and 16, and the rivals."""

import sionna_scldpc as sc
from reproduction._common import checkpoints, measure, reference_code, show
from reproduction.neural_schedules import learned
from reproduction.neural_training import PAPER
from sionna_scldpc.plots.weights import plot_weights

WD = sc.load_preset("wd")


def with_breakwater_weights(preset, folder, full):
    """The paper's form: the second set differs in its weights alone."""
    effort = {"stages": 3, "steps": 100, "pool_size": 3000} if full else {"stages": 1, "steps": 5, "pool_size": 50}
    effort |= {"validation_errors": 3000 if full else 50, "max_windows": 10**7, "learning_rate": 0.015}
    options = PAPER | effort | {"checkpoint": checkpoints(folder) / f"breakwater-{preset}.json", "windows": None}
    return sc.train_breakwater(sc.load_preset(preset), [2.0], code=reference_code(), **options).algorithm


def figure_14(folder, full):
    """The breakwater weights."""
    adaptive = with_breakwater_weights("nwd-paper", folder, full)
    plot_weights(adaptive, reference_code(), path=folder / "nwd-14.png")
    for name, weights in (("Plain", adaptive.window.tables.weights), ("Breakwater", adaptive.breakwater.weights)):
        print(f"  {name}: mean {weights[:, :2].mean():.2f} at checks 1 and 2,", end=" ")
        print(f"{weights[5:8, 3:7].mean():.2f} at checks 4 to 7 in iterations 6 to 8")


def curves(folder, full):
    adaptive = with_breakwater_weights("nwd-paper", folder, full)
    decoders = {"wd": WD, "WD 0.85": WD.replace(rule=sc.MinSum(0.85)), "nwd-paper": adaptive.window}
    decoders |= {"Breakwater": adaptive, "Breakwater, genie": adaptive.replace(detector="genie")}
    decoders["0.75 and breakwater"] = adaptive.replace(window=WD)
    decoders |= {name: sc.load_preset(name) for name in ("nwd", "nwd-adaptive")}
    decoders["nwd, no decision weights"] = decoders["nwd"].with_tables(decision_weights=None)
    path = folder / "nwd-15.csv"
    weights_alone = {"nwd, breakwater weights alone": with_breakwater_weights("nwd", folder, full)}
    results = measure(path, decoders | weights_alone, [2.0], full, errors=None, frames=8000)
    return results + measure(path, decoders, [1.8, 2.2, 2.4], full, errors=600, frames=15_000)


def figure_15(folder, full):
    """The probability of an error after an error."""
    results = curves(folder, full)
    results.plot("propagation", path=folder / "nwd-15.png")
    for point in results:
        print(f"  {point.label:<32}{point.value} dB  {point.propagation:.3f}  {point.transitions(1)[1]}")


def figure_16(folder, full):
    """The BLER of the chain, and the rivals: more iterations at a stall, and doping."""
    results = curves(folder, full)
    results.plot("bler", path=folder / "nwd-16.png")
    show(results, "bler")
    patient = {"10 to 20 iterations": WD.replace(num_iter=20, early_stop=sc.ParityStop(min_iter=10))}
    doped = reference_code().doped([33, 66])
    for decoders, code in ((patient, None), ({f"Doped, rate {doped.coderate:.4f}": WD}, doped)):
        rival = measure(folder / "nwd-16-rivals.csv", decoders, [2.0], full, errors=None, frames=5000, code=code)
        show(rival, "bler")
        print(f"  Error after an error: {rival[0].propagation:.3f}")


def table(folder, full):
    """The FER at 2.5 dB, from the table of the paper's second version."""
    adaptive = with_breakwater_weights("nwd-paper", folder, full)
    decoders = {"Sum-product": WD.replace(rule=sc.SumProduct()), "WD": WD, "NWD": adaptive.window}
    decoders |= {"NWD, 59 updates": learned("schedule-59"), "Adaptive": adaptive}
    show(measure(folder / "nwd-table.csv", decoders, [2.5], full, errors=None, frames=24_000))


FIGURES = {"nwd-14": figure_14, "nwd-15": figure_15, "nwd-16": figure_16, "nwd-table": table}
