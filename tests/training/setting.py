"""A small code, a poor decoder and a short training."""

import sionna_scldpc as sc
from tests.cases import small_code, window

QUICK = {"stages": 3, "steps": 8, "batch_size": 32, "pool_size": 40, "validation_errors": 100, "learning_rate": 0.05}
QUICK |= {"max_windows": 20_000, "progress": False, "method": "gradient"}
PAPER = {"windows": "first", "judge": "windows"}
POOR = window(rule=sc.MinSum(0.4), num_iter=4)
ARGUMENTS = ["train", "--code", "regular:3,6,z=20,length=9,seed=1", "-a", "wd:size=4,num_iter=4,scale=0.4", "-q"]
ARGUMENTS += ["--ebno", "2,3", "--steps", "4", "--pool-size", "30", "--batch-size", "16", "--max-windows", "5000"]
ARGUMENTS += ["--method", "gradient", "--validation-errors", "200"]


def train(algorithm=POOR, ebno_db=(2.5, 3.5), code="circulant", **options):
    return sc.train(algorithm, ebno_db, code=small_code(code), **QUICK | options)


def frame_errors(algorithms, code="circulant", ebno_db=4.5):
    labelled = {str(index): algorithm for index, algorithm in enumerate(algorithms)}
    results = sc.simulate(small_code(code), labelled, ebno_db, max_errors=None, max_frames=3000, seed=9)
    return [point.frame_errors for point in results]
