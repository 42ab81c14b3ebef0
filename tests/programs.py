"""Programs that some tests need. They skip without them, except in CI."""

import os
import shutil

import pytest


def program(*names):
    if found := next(filter(None, map(shutil.which, names)), None):
        return found
    if os.environ.get("MANIFOLDFP_CI"):
        pytest.fail(f"{names[0]} is not installed")
    pytest.skip(f"{names[0]} is not installed")
