"""Make every shipped preset from seeds.

    python scripts/train_presets.py [NAME ...]

Each step keeps a checkpoint in docs/results/training and resumes from it; delete that folder to train from scratch,
which takes about 20 minutes of processor time.
"""

import sys
from pathlib import Path

import sionna_scldpc as sc

ROOT = Path(__file__).resolve().parents[1]
PRESETS, CHECKPOINTS = ROOT / "sionna_scldpc" / "algorithms" / "presets", ROOT / "docs" / "results" / "training"
CODE = sc.Ensemble.regular(3, 6).lift(z=100, length=100, seed=0)

COMMON = {"code": CODE, "seed": 0, "validation_errors": 400, "max_windows": 600_000}
ON_FIRST_WINDOWS = COMMON | {"stages": 12, "steps": 80, "batch_size": 128, "pool_size": 2500, "learning_rate": 0.02}
# From a scan of 1 to 4: beyond this the FER hardly falls, and errors spread much further.
TRUSTING = {"decision_weights": [[2.5]]}
ALL_TABLES = {"train_offsets": True, "train_damping": True}


def wd():
    return sc.Window(
        size=10, num_iter=10, rule=sc.MinSum(0.75), schedule="flooding", early_stop=False, messages="reset"
    )


def nwd_paper():
    """The paper's decoder: 84 weights, trained on the first window from 1.2 to 2.0 dB."""
    options = ON_FIRST_WINDOWS | {"pool_size": 600, "learning_rate": 0.015}
    return sc.train(wd(), [1.2, 1.4, 1.6, 1.8, 2.0], checkpoint=CHECKPOINTS / "nwd-paper.json", **options).algorithm


def nwd():
    """The same 84 updates, each with a weight, an offset and a damping factor: a short run, and a long fine one."""
    rough = sc.train(wd(), [1.8], checkpoint=CHECKPOINTS / "nwd-rough.json", **ON_FIRST_WINDOWS, **ALL_TABLES).algorithm
    fine = {"stages": 10, "steps": 250, "batch_size": 160, "pool_size": 14_000, "learning_rate": 0.005}
    fine |= {"validation_errors": 800, "max_windows": 3_000_000, "seed": 1}
    history = sc.train(rough, [2.0], checkpoint=CHECKPOINTS / "nwd.json", **COMMON | fine, **ALL_TABLES)
    return history.algorithm.with_tables(**TRUSTING)


def nwd_scheduled():
    options = ON_FIRST_WINDOWS | {"stages": 10, "steps": 60, "pool_size": 1000}
    history = sc.learn_schedule(nwd_paper(), [1.6, 1.9], budget=59, checkpoint=CHECKPOINTS / "schedule", **options)
    return history.algorithm.with_tables(**TRUSTING)


def nwd_adaptive():
    """After an error the decisions are taken at less than their face value."""
    plain = nwd()
    start = sc.Adaptive(plain, plain.tables.replace(decision_weights=[[0.8]]))
    options = COMMON | {"stages": 8, "steps": 60, "batch_size": 256, "pool_size": 5000, "validation_errors": 6000}
    options |= ALL_TABLES | {"learning_rate": 0.01, "checkpoint": CHECKPOINTS / "nwd-adaptive.json"}
    return sc.train_breakwater(start, [2.0], **options).algorithm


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
