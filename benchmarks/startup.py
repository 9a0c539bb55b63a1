"""`bdctl get` against merely importing click and numpy."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from timing import host, race, verdict

with tempfile.TemporaryDirectory() as folder:
    # An installed package has its bytecode, as click and numpy do here.
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    run = partial(
        subprocess.run,
        cwd=folder,
        env=environment | {"BD_DRIVERS_RUNTIME_DIR": folder},
        check=True,
        capture_output=True,
    )
    bdctl = Path(sys.executable).with_name("bdctl")
    Path(folder, "board.toml").write_bytes(run([bdctl, "init", "BD9267"]).stdout)
    run([bdctl, "--sim", "set", "40%"])
    imports, get = race(
        {
            "imports": partial(run, [sys.executable, "-c", "import click, numpy"]),
            "get": partial(run, [bdctl, "--sim", "get"]),
        },
        rounds=30,
    ).values()
print(host())
print(f"import click, numpy  {imports * 1e3:6.1f} ms")
print(
    f"bdctl --sim get      {get * 1e3:6.1f} ms  {get / imports:.2f} x  {verdict(get <= 1.6 * imports, 'at most 1.6 x')}"
)
