"""One package per part: its driver, its register map if it has one, and its table in the board file."""

import importlib
from typing import TYPE_CHECKING

from bd_drivers.errors import InputError, suggest

if TYPE_CHECKING:
    from bd_drivers.chips.spec import ChipSpec
    from bd_drivers.registers import RegisterMap

PARTS = {
    "BD9267KUT": "bd9267",
    "BD9202EFS": "bd9202",
    "BD9422EFV": "bd9422",
    "BD8113EFV": "bd8113",
    "BD9409F": "bd9409",
}
"""Each part's full name, and the name of its modules."""


def part_name(name: object) -> str:
    """The full name of a part, given in any letter case, with or without the package suffix."""
    wanted = str(name).strip().upper().removesuffix("-E2")
    for part, module in PARTS.items():
        if wanted in (part, module.upper()):
            return part
    raise InputError(f"unknown part. {suggest(wanted, PARTS)}")


def spec_class(part: str, table: dict[str, object]) -> "type[ChipSpec]":
    """The schema for a chip's table. A part with several modes chooses by the table."""
    spec: type[ChipSpec] = importlib.import_module(f"{__name__}.{PARTS[part]}.spec").Spec
    return spec.variant(table)


def template(part: str) -> str:
    """A commented board file for one such chip."""
    from importlib.resources import files

    return files(f"{__name__}.{PARTS[part]}").joinpath("board.toml").read_text(encoding="utf-8")


def register_map(part: str) -> "type[RegisterMap]":
    registers: type[RegisterMap] | None = getattr(spec_class(part, {}).DRIVER, "REGISTERS", None)
    if registers is None:
        raise InputError(f"{part} has no registers: it is controlled by its pins")
    return registers
