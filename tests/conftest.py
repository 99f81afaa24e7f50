from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's matrices and reference counts, beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not folder.is_dir():
        pytest.skip("../shared, with the third-party matrices and reference counts, is absent")
    return folder


@pytest.fixture(scope="session")
def reference_code():
    import sionna_scldpc as sc

    return sc.Ensemble.regular(3, 6).lift(z=100, length=100, seed=0)
