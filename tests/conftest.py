import os

# The suite runs in several processes, which BLAS threads would only get in the way of.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import pytest
from hypothesis import HealthCheck, settings

from manifoldfp._analysis.asking import driver
from manifoldfp._cli.main import main

from .problems import SHARED
from .programs import program

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("quick")


# The manual's examples, and all that drives a browser or a window, renders much, or starts ranks.
SLOW = (
    "manual/",
    "parallel/",
    *(f"plotting/test_{x}" for x in ("page", "window", "scenes", "previews")),
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.removeprefix("tests/").startswith(SLOW):
            item.add_marker(pytest.mark.slow)


def pytest_runtest_setup(item):
    if item.get_closest_marker("realdata") and not SHARED.is_dir():
        pytest.skip("the third-party data is not here")


@pytest.fixture
def no_checks(monkeypatch):
    """As if every process were assembled with check=False."""
    monkeypatch.setattr(driver, "_doubt", lambda question, answer: "")


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    """Run manifoldfp in an empty folder, for its exit code, output and error lines."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        out, err = capfd.readouterr()
        return code, out, err.splitlines()

    return run


@pytest.fixture(scope="session")
def browser():
    chromium = program("chromium", "chromium-browser", "google-chrome")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=["--enable-unsafe-swiftshader"]
        )
