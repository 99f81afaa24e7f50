"""Training of decoders on the compiled kernels. It needs Keras only if it is given a layer.

Algorithm 1 of Yun et al. reads in this order:

- `pipeline` has its three steps, and `recipe` resolves the options of one.
- `loop` runs that step's stages, from the SNRs and validation sets that `opening` chooses.
- `windows` collects a stage's samples from `frames`, and counts errors.
- `descent` and `search` move the tables, with and without gradients.
"""

from sionna_scldpc.training.checkpoints import load_history
from sionna_scldpc.training.history import Comparison, Histories, History, Performance, TrainingStage
from sionna_scldpc.training.pipeline import learn_schedule, train, train_breakwater, train_pipeline
from sionna_scldpc.training.recipe import TrainingSettings

__all__ = [
    "Comparison",
    "Histories",
    "History",
    "Performance",
    "TrainingSettings",
    "TrainingStage",
    "learn_schedule",
    "load_history",
    "train",
    "train_breakwater",
    "train_pipeline",
]
