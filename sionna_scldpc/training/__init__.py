"""Training of window decoders on the compiled kernels. It needs Keras only if it is given a layer."""

from sionna_scldpc.training.history import History, load_history
from sionna_scldpc.training.pipeline import learn_schedule, train, train_breakwater, train_pipeline
from sionna_scldpc.training.settings import TrainingSettings

__all__ = [
    "History",
    "TrainingSettings",
    "learn_schedule",
    "load_history",
    "train",
    "train_breakwater",
    "train_pipeline",
]
