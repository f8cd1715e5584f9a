import os

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.register_profile("thorough", settings.get_profile("seeded"), max_examples=1000)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """Where every optional tool has been installed on purpose, a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("CORRLOT_NO_SKIPS") and not item.get_closest_marker("outside_data"):
        report.outcome = "failed"
    return report
