import json
import subprocess
from pathlib import Path

import pytest

from bd_drivers.chips import template
from tests.support.boards import bare, bd9267


@pytest.fixture
def saved(bdctl, board_file):
    board_file(bd9267())
    bdctl("--sim set 40%")
    bdctl("--sim reg dump --save good.json")
    return Path("good.json")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_save_compare_and_load(bdctl, saved, encoding):
    saved.write_text(saved.read_text(), encoding=encoding)
    bdctl("--sim reg diff good.json")
    bdctl("--sim reg write ledref 1V")
    differences = bdctl("--sim reg diff good.json --json", status=1).json["differences"]
    assert [(one["address"], one["saved"], one["value"]) for one in differences] == [(2, 0x66, 0x00), (3, 2, 8)]
    bdctl("--sim set 0%")
    bdctl("--sim reg load good.json")
    bdctl("--sim reg diff good.json")
    assert bdctl("--sim get --json").json["levels"] == [0x666 / 4096] * 16


def test_a_bd9202s_dump_loads(bdctl, board_file):
    board_file(bare("BD9202"))
    bdctl("set 80%")
    Path("dump.json").write_text(bdctl("reg dump --json").stdout)
    bdctl("set 10%")
    bdctl("reg load dump.json")
    assert bdctl("get --json").json["levels"] == [0x333 / 1024] * 8


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 1"),
        ({"part": "BD9202EFS"}, "this chip is a BD9267KUT"),
        ({"registers": [{"address": 2, "value": 1}, {"address": 0x51, "value": 0}]}, "0 to 80"),
        ({"registers": [{"address": 2, "value": 256}]}, "not a dump"),
    ],
)
def test_a_bad_dump_changes_nothing(bdctl, saved, change, message):
    Path("bad.json").write_text(json.dumps(json.loads(saved.read_text()) | change))
    assert message in bdctl("--sim reg load bad.json", status=2).stderr
    bdctl("--sim reg diff good.json")


@pytest.mark.parametrize("part", ["BD9422EFV", "BD8113EFV", "BD9409F"])
def test_a_part_without_registers_says_so(bdctl, board_file, part):
    board_file(template(part))
    for words in ("--sim reg dump", f"reg header {part}"):
        assert "has no registers" in bdctl(words, status=2).stderr


def test_the_c_headers_compile_with_the_datasheets_values(bdctl):
    for part in ("BD9267", "BD9202"):
        Path(f"{part}.h").write_text(bdctl(f"reg header {part}").stdout)
    facts = [
        "BD9267_REG_DLYCNT16M == 0x50",
        "BD9267_LEDREF_RESET == 0x266",
        "BD9267_EAMPREF_MASK == 0xE0",
        "BD9267_EAMPREF_V0_6 == 3",
        "BD9202_PWMLED3_ADDRESS == 0x06",
        "BD9202_PWMRST_MASK == 0x80",
    ]
    source = '#include "BD9267.h"\n#include "BD9202.h"\n#include "BD9267.h"\n'
    Path("use.c").write_text(source + "".join(f'_Static_assert({fact}, "");\n' for fact in facts))
    subprocess.run(["cc", "-std=c11", "-Wall", "-Wextra", "-pedantic", "-Werror", "-c", "use.c"], check=True)
