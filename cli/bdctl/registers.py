"""reg: registers by name."""

from pathlib import Path
from typing import Any

import click

from bd_drivers.board import dumps
from bd_drivers.chips.c_header import c_header
from bd_drivers.errors import InputError
from bd_drivers.units import format_quantity
from bdctl.host import complete_part, named_part
from bdctl.session import Session, command, common_options, note

_FILE = click.Path(path_type=Path, readable=False)
_CHIP = click.option("--chip", metavar="NAME", help="Which chip, where the board has several.")


@click.group("reg")
@common_options
def reg_command() -> None:
    """Read and write a chip's registers.

    \b
    Examples:
      bdctl reg dump
      bdctl reg write ledref 0.3V
    """


def _field_text(field: dict[str, Any]) -> str:
    meaning = ", ".join(format_quantity(value, unit) for unit, value in field["meaning"].items())
    code = f"0x{field['value']:X}" if field["value"] > 9 else str(field["value"])
    return f"{field['name'].upper()} = {code}" + (f" ({meaning})" if meaning else "")


def _table(result: dict[str, Any]) -> str:
    lines = []
    for register in result["registers"]:
        fields = "  ".join(_field_text(field) for field in result["fields"] if field["address"] == register["address"])
        mark = "*" if register["value"] != register["reset"] else " "
        lines.append(
            f"{register['address']:02X}h  {register['name']:10} {register['value']:02X}{mark}  {fields}".rstrip()
        )
    return "\n".join(lines)


def _show(session: Session, result: dict[str, Any], text: str = "") -> None:
    if result["source"] == "shadow":
        note(f"{result['chip']} is off or has no read-back: these values are the driver's copy, not the chip's")
    session.report(result, lambda: text or _table(result))


@command("dump")
@_CHIP
@click.option("--save", type=_FILE, help="Also save the dump, for `reg diff` and `reg load`.")
def dump_command(session: Session, chip: str | None, save: Path | None) -> None:
    """Show every register, decoded. A * marks what differs from reset.

    \b
    Examples:
      bdctl reg dump
      bdctl reg dump --save good.json
    """
    with session.light() as light:
        dump = light.read_registers(chip)
    if save:
        dumps.save_dump(dump, save)
    _show(session, dump)


@command("diff")
@click.argument("file", type=_FILE)
@_CHIP
def diff_command(session: Session, file: Path, chip: str | None) -> None:
    """Compare the chip with a saved dump. Exits 1 if they differ.

    \b
    Example:
      bdctl reg diff good.json
    """
    with session.light() as light:
        result = dumps.compare_dump(light, file, chip)
    row = "{address:02X}h  {name:10} saved {saved:02X}, now {value:02X}"
    _show(session, result, "\n".join(row.format_map(one) for one in result["differences"]) or "no differences")
    if result["differences"]:
        raise SystemExit(1)


@command("load")
@click.argument("file", type=_FILE)
@_CHIP
def load_command(session: Session, file: Path, chip: str | None) -> None:
    """Write a saved dump to the chip, and read it back. Exits 1 on a mismatch.

    \b
    Example:
      bdctl reg load good.json
    """
    with session.light() as light:
        _show_written(session, dumps.load_dump(light, file, chip))


@command("header")
@click.argument("part", shell_complete=complete_part)
def header_command(session: Session, part: str) -> None:
    """Print PART's register map as a C header.

    \b
    Example:
      bdctl reg header BD9267 > bd9267.h
    """
    text = c_header(named_part(part))
    session.report({"header": text}, text.rstrip)


@command("read")
@click.argument("names", metavar="NAME...", nargs=-1, required=True)
@_CHIP
def read_command(session: Session, names: tuple[str, ...], chip: str | None) -> None:
    """Show fields by name, or registers by name or address.

    \b
    Examples:
      bdctl reg read ledref
      bdctl reg read 0x0E
    """
    with session.light() as light:
        _show(session, light.read_registers(chip, names))


@command("write")
@click.argument("pairs", metavar="NAME VALUE...", nargs=-1, required=True)
@_CHIP
def write_command(session: Session, pairs: tuple[str, ...], chip: str | None) -> None:
    """Write fields or registers, and read them back. They go out as one batch. Exits 1 on a mismatch.

    \b
    Examples:
      bdctl reg write ledref 0x266
      bdctl reg write ledref 50mA eampref 0.8V
      bdctl reg write 0x10 24
    """
    if len(pairs) % 2:
        raise InputError(f'"{pairs[-1]}" needs a value, as in: bdctl reg write ledref 0x266')
    with session.light() as light:
        _show_written(session, light.write_registers(dict(zip(pairs[::2], pairs[1::2], strict=True)), chip))


def _show_written(session: Session, result: dict[str, Any]) -> None:
    session.report(result, lambda: _table(result))
    if not result["sent"]:
        note(f"{result['chip']} is off: the values are kept for `bdctl on`")
    elif result["source"] == "shadow":
        note(f"{result['chip']} has no read-back: sent, but not verified")
    for mismatch in result["mismatches"]:
        note(f"{mismatch['name'].upper()}: wrote 0x{mismatch['wrote']:X}, but read 0x{mismatch['read']:X}")
    if result["mismatches"]:
        raise SystemExit(1)


for subcommand in (dump_command, read_command, write_command, diff_command, load_command, header_command):
    reg_command.add_command(subcommand)
