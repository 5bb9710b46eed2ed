import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support.postgresql import MISSING, Cluster, find_binaries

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


@pytest.fixture(scope="session")
def _cluster():
    if find_binaries() is None:
        pytest.skip(MISSING)
    with Cluster() as cluster:
        yield cluster


@pytest.fixture
def postgresql(_cluster):
    """This process's private server. A test may stop, kill or freeze it: it is running again for the next."""
    yield _cluster
    _cluster.start()


@pytest.fixture
def postgresql_url(postgresql):
    """An empty database."""
    return postgresql.new_database()


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.postgresql)])
def database_url(request, tmp_path):
    """Runs the test on each kind of database, empty: `make_stand(tmp_path, database={"url": database_url})`."""
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path / 'stand.db'}"
    return request.getfixturevalue("postgresql_url")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "postgresql" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.postgresql)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """With PVSTAND_NO_SKIPS=1, a machine that lacks PostgreSQL or a browser cannot pass by skipping."""
    report = yield
    needed = any(item.get_closest_marker(name) for name in ("postgresql", "browser"))
    if report.skipped and needed and not hasattr(report, "wasxfail") and os.environ.get("PVSTAND_NO_SKIPS") == "1":
        report.outcome, report.longrepr = "failed", f"PVSTAND_NO_SKIPS=1 forbids this skip: {report.longrepr[2]}"
    return report
