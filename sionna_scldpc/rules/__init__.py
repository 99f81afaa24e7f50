"""Check-node rules, one a file: its arithmetic, its vector code, its gradient and its form for tensors."""

from sionna_scldpc.rules.base import MAX_WEIGHT, Rule
from sionna_scldpc.rules.fixed_point import FixedPointMinSum
from sionna_scldpc.rules.lookup import LookupMinSum
from sionna_scldpc.rules.min_star import MinStar
from sionna_scldpc.rules.min_sum import MinSum
from sionna_scldpc.rules.self_corrected import SelfCorrectedMinSum
from sionna_scldpc.rules.sum_product import SumProduct

__all__ = [
    "MAX_WEIGHT",
    "FixedPointMinSum",
    "LookupMinSum",
    "MinStar",
    "MinSum",
    "Rule",
    "SelfCorrectedMinSum",
    "SumProduct",
]
