"""Make every shipped preset from seeds.

    python scripts/train_presets.py [NAME ...]

Each step keeps a checkpoint in scripts/checkpoints and resumes from it; delete that folder to train from scratch,
which takes about 25 minutes on two cores.
"""

import sys
from pathlib import Path

import sionna_scldpc as sc

ROOT = Path(__file__).resolve().parents[1]
PRESETS, CHECKPOINTS = ROOT / "sionna_scldpc" / "algorithms" / "presets", ROOT / "scripts" / "checkpoints"
CODE = sc.Ensemble.regular(3, 6).lift(z=100, length=100, seed=0)

PAPER = {"method": "gradient", "windows": "first", "judge": "windows"}
COMMON = PAPER | {"code": CODE, "seed": 0, "validation_errors": 600, "max_windows": 10**7, "batch_size": 128}
SHORT = COMMON | {"stages": 4, "steps": 250, "learning_rate": 0.015}
ON_CHAINS = SHORT | {"windows": "inner", "steps": 200, "pool_size": 6000, "train_decision_weights": True}
ALL_TABLES = {"train_offsets": True, "train_damping": True}


def wd():
    return sc.Window(
        size=10, num_iter=10, rule=sc.MinSum(0.75), schedule="flooding", early_stop=False, messages="reset"
    )


def trained(name, start, ebno_db, trainer=sc.train, **options):
    return trainer(start, ebno_db, checkpoint=CHECKPOINTS / name, **options).algorithm


def with_bounded_trust(window, most):
    """The loss sees only first errors. Beyond this bound those hardly get rarer, and they spread much further."""
    return window.with_tables(decision_weights=window.tables.decision_weights.clip(max=most))


def nwd_paper():
    """The paper's decoder: 84 weights, trained on the first window from 1.2 to 2.0 dB."""
    return trained("nwd-paper.json", wd(), [1.2, 1.4, 1.6, 1.8, 2.0], **SHORT, pool_size=4000)


def nwd():
    """The same 84 updates, each with a weight, an offset and a damping factor.

    Only windows within a chain show the decision weights. The long last run is on first windows, which cost less.
    """
    rough = trained("nwd-rough.json", wd(), [1.8], **SHORT, **ALL_TABLES, pool_size=6500)
    chained = trained("nwd-chain.json", rough, [2.0], **ON_CHAINS, **ALL_TABLES)
    fine = {"steps": 600, "pool_size": 28_000, "learning_rate": 0.008, "validation_errors": 1500, "seed": 1}
    return with_bounded_trust(trained("nwd.json", chained, [2.0], **SHORT | fine, **ALL_TABLES), 2.5)


def nwd_scheduled():
    """The paper's schedule of 59 updates, and then offsets and decision weights for it."""
    scheduled = trained("schedule", nwd_paper(), [1.6, 1.9], sc.learn_schedule, **SHORT, budget=59, pool_size=3000)
    return with_bounded_trust(trained("nwd-scheduled.json", scheduled, [2.1], **ON_CHAINS, train_offsets=True), 2)


def nwd_adaptive():
    """The breakwater set starts by taking the decisions at their face value."""
    plain = nwd()
    start = sc.Adaptive(plain, plain.tables.replace(decision_weights=None))
    options = SHORT | ALL_TABLES | {"train_decision_weights": True, "pool_size": 4000, "validation_errors": 4000}
    options |= {"stages": 3, "steps": 120, "learning_rate": 0.01, "windows": None}
    return trained("nwd-adaptive.json", start, [2.0], sc.train_breakwater, **options)


def patient_window(offset, damping):
    """A window that goes on iterating, for very long if need be, while its front is unsettled.

    Without `min_iter` the front sometimes satisfies its checks with wrong bits.
    """
    stop, tables = sc.ParityStop(positions=6, min_iter=6), sc.Tables(damping=[[damping]])
    return sc.Window(
        size=10, num_iter=2000, rule=sc.MinSum(1, offset), early_stop=stop, decided="active", tables=tables
    )


def best():
    """The candidate with the fewest errors among those within 100 updates a stage.

    Gradients are of no use here: hundreds of iterations on a window that does not converge are chaotic.
    """
    candidates = {str(point): patient_window(*point) for point in ((0.16, 0.25), (0.24, 0.25), (0.2, 0.4))}
    options = {"max_errors": None, "max_frames": 12_000, "seed": 1, "path": CHECKPOINTS / "best-search.csv"}
    points = [point for point in sc.simulate(CODE, candidates, 1.76, **options) if point.check_updates <= 100 * 100]
    return candidates[min(points, key=lambda point: point.frame_errors).label]


MAKERS = {maker.__name__.replace("_", "-"): maker for maker in (wd, nwd_paper, nwd, nwd_scheduled, nwd_adaptive, best)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(MAKERS):
        sys.exit(f"{min(unknown)} is not a preset: use some of {', '.join(MAKERS)}")
    for preset in sys.argv[1:] or MAKERS:
        MAKERS[preset]().save(PRESETS / f"{preset}.json")
        print(f"Wrote {preset}")
