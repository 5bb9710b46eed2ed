import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", derandomize=True, max_examples=50, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's measurements, which is not part of this repository."""
    folder = os.environ.get("PVSTAND_REFERENCE_DATA")
    if not folder:
        pytest.skip("PVSTAND_REFERENCE_DATA is unset: it names the folder of measured skies, curves and logger files")
    return Path(folder)
