import codecs

import pytest

from bd_drivers import InputError, open_board
from bd_drivers.board.config import parse_board, read_board_file
from tests.support.boards import bare, bd9267


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (bd9267('speed = "20 MHz"'), 'chips.main.speed = "20 MHz": BD9267KUT takes 100 kHz to 10 MHz'),
        (bd9267('sped = "1 MHz"'), 'chips.main.sped = "1 MHz": unknown key. Did you mean "speed"?'),
        (bd9267('speed = "10 mA"'), 'chips.main.speed = "10 mA": expected a value such as "120 Hz" or "10 MHz"'),
        (bd9267('readback = "no"'), 'chips.main.readback = "no": expected true or false'),
        (bd9267('current = "300 mA"'), 'current = "300 mA": BD9267KUT takes 20 mA to 200 mA with rs = 5 ohm'),
        (bare(extra='current = "60 mA"'), "needs the sense resistor"),
        (bd9267("gains = [1.2]"), "chips.main.gains = [1.2]: a gain is above 0 and at most 1"),
        (bd9267("zones = [0, 1, true]"), "item 3 must be a zone"),
        (bd9267(f"zones = {list(range(17))}"), "has only 16 channels"),
        (bd9267(f"zones = {[*range(15), 16]}"), "zone 16 lies outside the panel's 4 x 4 zones"),
        (bd9267(f"zones = {[*range(15), 14]}"), "panel: no channel lights zone 15"),
        (bd9267('command = "AAAAAAAA"'), 'chips.main.command = "AAAAAAAA": a command is 8 letters'),
        (bd9267('cs_active = "lo"'), 'expected "low" or "high"'),
        (bd9267("error_mask = 7"), "expected 8 or 16 or 32 or 64"),
        (bd9267("soft_start_mask = 256"), "takes 0 to 255"),
        (bd9267('feedback_voltage = "0.7 V"'), "takes 0.3, 0.4"),
        (bd9267().replace("stb =", "stby ="), 'chips.main.pins.stby = "gpio:GPIO17": BD9267KUT has no such pin. Did'),
        (bd9267().replace("pwm:0/0", "rpi:12"), 'pins.hsync = "rpi:12": this pin needs a clock'),
        (bd9267().replace("gpio:GPIO17", "GPIO17"), 'expected a pin such as "gpio:GPIO17"'),
        (bd9267().replace("GPIO27", "GPIO17"), "this line is main's stb already"),
        (bd9267().replace("5 ohm", "5 uF"), 'chips.main.components.rs = "5 uF": expected'),
        (bare(extra='supply.vin = "21-26 V"'), "For a range, give vin_min and vin_max"),
        (bare(extra='supply.vin = "24 V +-10%"'), "For a range, give vin_min and vin_max"),
        (bare(extra='supply.vin = "-24 V"'), "a supply takes 1 V to 1 kV, not -24 V"),
        (bd9267().replace("KUT", "X"), 'part = "BD9267X": unknown part. Did you mean "BD9267KUT"?'),
        (bd9267().replace("rows = 4", "rows = 0"), "panel.rows = 0: expected a whole number"),
        (bd9267("speed = 10 MHz"), "straight quotes"),
        ("version = 2\nnew = 1\n" + bare(), "version = 2: this release reads version 1; upgrade"),
        ("", "chips: this key is required"),
        ('[chips.main]\npart = "BD9267"', "chips.main.spi: name the chip's bus"),
        (
            bare(spi="/dev/spidev0.0", name="a") + bare(spi="/dev/../dev/spidev0.0", name="b"),
            "chip a has this chip select",
        ),
        (
            '[chips.main]\npart = "BD9202"\nspi = "/dev/spidev0.0"',
            "chips.main.command: a BD9202EFS on a real bus needs",
        ),
        pytest.param("".join(bare(name=f"c{n}") for n in range(257)), "at most 256 chips", id="chips"),
        pytest.param("#" * 1_000_001, "at most 1 MB", id="size"),
        pytest.param("a = " + "[" * 100_000, "nested too deeply", id="arrays"),
        pytest.param("a." * 100_000 + "a = 1", "nested too deeply", id="keys"),
    ],
)
def test_a_mistake_names_file_key_value_and_cure(board_file, text, message):
    with pytest.raises(InputError) as caught:
        open_board(board_file(text))
    assert "board.toml: " in str(caught.value)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (b"", "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "cp1252"),
    ],
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_files_as_people_save_them(tmp_path, mark, encoding, newline):
    text = "# Pr\u00fcfstand\n" + bd9267()
    (path := tmp_path / "b.toml").write_bytes(mark + text.replace("\n", newline).encode(encoding))
    assert read_board_file(path).chips == parse_board(bd9267(), "").chips


@pytest.mark.parametrize("name", ["bd9267", "BD9267", "Bd9267kut"])
def test_part_names(name):
    assert parse_board(bare(name), "").chips["main"].part == "BD9267KUT"


def test_a_minus_in_a_supply_is_not_always_a_range():
    assert parse_board(bare(extra='supply.vin = "240e-1"'), "").chips["main"].supply.vin == 24


def test_zones_default_to_the_next_free_ones():
    config = parse_board(
        bare("BD9202", name="a", extra="parallel = true") + bare("BD9202", name="b", extra='zones = [0, "-", 2]'), ""
    )
    assert config.shape == (1, 6)
    assert config.zones == {"a": [1, 3, 4, 5], "b": [0, None, 2, None, None, None, None, None]}


def test_the_largest_board_opens(make_board):
    board = make_board("[panel]\nrows = 64\n" + "".join(bare(name=f"c{n}") for n in range(256)))
    assert board.shape == (64, 64)
