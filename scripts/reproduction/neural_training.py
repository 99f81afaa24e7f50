"""Section III of Yun, Kwak, Kim, Kim and No, "Neural Window Decoder for SC-LDPC Codes": Figures 5, 6, 8, 9 and 10."""

import sionna_scldpc as sc
from reproduction._common import around, checkpoints, measure, reference_code, show, show_gains
from sionna_scldpc.plots._style import finish, new_figure, paper_style, series
from sionna_scldpc.plots.weights import plot_weights

WD = sc.load_preset("wd")
SCALES = (0.8, 0.85, 0.9)
BEST_SCALE = WD.replace(rule=sc.MinSum(0.85))  # See `scales`.
# The paper's method, and the sizes that hold unless a figure sets others.
PAPER = {"method": "gradient", "windows": "first", "judge": "windows", "progress": False}
PAPER |= {"steps": 40, "batch_size": 100, "pool_size": 300, "validation_errors": 200, "max_windows": 200_000}


def trained(folder, name, ebno_db, full, **options):
    """One of the paper's variants. All get the same number of steps on the same number of windows."""
    effort = {"stages": 12, "steps": 40, "pool_size": 400} if full else {"stages": 2, "steps": 5, "pool_size": 20}
    effort |= {"validation_errors": 200 if full else 10, "max_windows": 50_000, "learning_rate": 0.015}
    path = checkpoints(folder) / f"{name}.json"
    return sc.train(WD, ebno_db, code=reference_code(), checkpoint=path, **PAPER | effort | options)


def by_target_size(folder, full, target_size):
    return trained(folder, f"target-{target_size}", [1.2, 1.4, 1.6, 1.8, 2.0], full, target_size=target_size)


def scales(folder, full):
    """The best single scale, as a fair baseline."""
    decoders = {f"WD {scale}": WD.replace(rule=sc.MinSum(scale)) for scale in SCALES}
    show(measure(folder / "nwd-scales.csv", decoders, [2.25], full, errors=None, frames=8000))


def figure_5(folder, full):
    """The share of weights that target-specific training keeps."""

    def share(size, num_iter):
        return sc.count_updates(reference_code(), WD.replace(size=size, num_iter=num_iter)) / (size * num_iter)

    with paper_style():
        figure = new_figure()
        axes, sizes = figure.subplots(), range(4, 21, 2)
        for index, num_iter in enumerate((4, 6, 10, 20)):
            axes.plot(sizes, [share(size, num_iter) for size in sizes], label=f"{num_iter} iterations", **series(index))
        axes.set(
            xlabel="Window size W", ylabel="Weights with T = 1 over weights with T = W", xticks=sizes, ylim=(0, 1.02)
        )
        axes.grid()
        axes.legend()
        finish(figure, folder / "nwd-5.png")
    print(f"  W = 10, 10 iterations: {share(10, 10):.2f}; W = 18, 4 iterations: {share(18, 4):.2f}")


def figure_6(folder, full):
    """Active collection and the normalised loss."""
    wide, decoders = [0.6, 1.0, 1.4, 1.8, 2.2], {"WD": WD}
    variants = {
        "Conventional": (wide, False, False),
        "Conventional, 0.6 and 1.0 dB": (wide[:2], False, False),
        "Normalised loss": (wide, False, True),
        "Active": (wide, True, False),
        "Both": (wide, True, True),
    }
    for number, (label, (ebno_db, active, normalize)) in enumerate(variants.items()):
        decoders[label] = trained(
            folder, f"method-{number}", ebno_db, full, active=active, normalize=normalize
        ).algorithm
    results = measure(
        folder / "nwd-6.csv", decoders, [1.0, 1.4, 1.8, 2.1], full, errors=1000, frames=3_000_000, detached=True
    )
    results.plot(path=folder / "nwd-6.png")
    show(results, stages=1)


def figure_8(folder, full):
    """The trained weights."""
    window = sc.load_preset("nwd-paper")
    plot_weights(window, reference_code(), path=folder / "nwd-8.png")
    weights = window.tables.weights
    print(
        f"  Mean weight of checks 1 to 3: {weights[:, :3].mean():.2f}; of checks 8 to 10: {weights[:6, 7:].mean():.2f}"
    )
    print(f"  Of iteration 1: {weights[0].mean():.2f}; of iteration 10: {weights[9, :3].mean():.2f}")
    print(f"  In iteration 1, checks 3 to 6: {weights[0, 2:6].mean():.2f}; checks 7 to 10: {weights[0, 6:].mean():.2f}")


def window_curve(folder, label, decoder, full, errors=1500):
    """First-window BLER, with enough errors around 3e-4 for a gain within 0.01 dB."""
    path, options = folder / "nwd-9a.csv", {"detached": True, "frames": errors * 3000}
    coarse = measure(path, {label: decoder}, [1.6, 1.8, 2.0], full, errors=300, **options)
    return coarse + measure(path, {label: decoder}, [2.125, 2.25], full, errors=errors, **options)


def chain_curve(folder, label, decoder, full, errors=1000):
    """The FER of the chain, likewise around 1e-2."""
    coarse = measure(folder / "nwd-9b.csv", {label: decoder}, [2.0, 2.15], full, errors=200, frames=10_000)
    return coarse + around(
        folder / "nwd-9b.csv", label, decoder, 1e-2, 2.4 if label == "wd" else 2.3, full, errors=errors
    )


def figure_9(folder, full):
    """First-window BLER and the FER of the chain."""
    nwd = sc.load_preset("nwd")
    decoders = {
        "wd": (WD, 1),
        "nwd": (nwd, 1),
        "nwd-paper": (sc.load_preset("nwd-paper"), 2),
    }  # With a share of the errors.
    decoders |= {"WD 0.85": (BEST_SCALE, 4), "All-inclusive": (by_target_size(folder, full, 10).algorithm, 5)}
    decoders["Sum-product"] = WD.replace(rule=sc.SumProduct()), 5
    on_chains = {  # A first window has no decided variables.
        "nwd, no decision weights": (nwd.with_tables(decision_weights=None), 4),
        "WD 0.85, decision weights": (BEST_SCALE.with_tables(decision_weights=nwd.tables.decision_weights), 5),
    }
    parts = (("a", window_curve, decoders, 1500, 3e-4), ("b", chain_curve, decoders | on_chains, 1000, 1e-2))
    for part, curve, chosen, errors, target in parts:
        curves = (curve(folder, label, decoder, full, errors // share) for label, (decoder, share) in chosen.items())
        results = sum(curves, sc.Results())
        results.plot(path=folder / f"nwd-9{part}.png")
        show(results, stages=1 if part == "a" else 100)
        show_gains(results, "wd", target)


def figure_10(folder, full):
    """Training with several target sizes."""
    histories = {f"T = {size}": by_target_size(folder, full, size) for size in (1, 3, 10)}
    with paper_style():
        figure = new_figure()
        axes = figure.subplots()
        for index, (label, history) in enumerate(histories.items()):
            point = history.ebno_db.index(1.4)
            axes.plot([stage.rates[point] for stage in history.stages], label=label, **series(index))
        axes.set(xlabel="Stage", ylabel="Validation BLER of the target at 1.4 dB")
        axes.grid()
        axes.legend()
        finish(figure, folder / "nwd-10.png")
    decoders = {"WD": WD} | {label: history.algorithm for label, history in histories.items()}
    show(measure(folder / "nwd-10.csv", decoders, [1.4], full, errors=None, frames=100_000, detached=True), stages=1)


FIGURES = {
    "nwd-scales": scales,
    "nwd-5": figure_5,
    "nwd-6": figure_6,
    "nwd-8": figure_8,
    "nwd-9": figure_9,
    "nwd-10": figure_10,
}
