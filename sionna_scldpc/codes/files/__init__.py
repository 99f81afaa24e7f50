"""Parity-check matrices in files: our own JSON, alist, AFF3CT .qc, tables, and NumPy, SciPy and MATLAB arrays."""

from sionna_scldpc.codes.files.loading import load_code
from sionna_scldpc.codes.files.native import code_from_dict, code_to_dict
from sionna_scldpc.codes.files.saving import save_code

__all__ = ["code_from_dict", "code_to_dict", "load_code", "save_code"]
