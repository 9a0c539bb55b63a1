import os
import shutil

import pytest


def require_program(name):
    if not shutil.which(name):
        assert not os.environ.get("CI"), f"CI must install {name}"
        pytest.skip(f"needs {name}")
