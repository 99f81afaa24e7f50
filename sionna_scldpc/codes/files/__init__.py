"""Codes and ensembles in files. `loading` tells the forms apart, and each form has a reader of its own."""

from sionna_scldpc.codes.files.ensembles import load_ensemble
from sionna_scldpc.codes.files.loading import load_code
from sionna_scldpc.codes.files.native import code_from_dict, code_to_dict
from sionna_scldpc.codes.files.saving import save_code

__all__ = ["code_from_dict", "code_to_dict", "load_code", "load_ensemble", "save_code"]
