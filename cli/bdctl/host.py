"""Setting up: init."""

import click

from bd_drivers.chips import PARTS, part_name, template
from bd_drivers.errors import InputError
from bdctl.session import Session, command


def complete_part(context: click.Context, parameter: click.Parameter, start: str) -> list[str]:
    return [part for part in PARTS if part.startswith(start.upper())]


def named_part(name: str) -> str:
    try:
        return part_name(name)
    except InputError as error:
        raise InputError(f'"{name}": {error}') from None


@command("init")
@click.argument("part", shell_complete=complete_part)
def init_command(session: Session, part: str) -> None:
    """Print a commented board file for PART.

    \b
    Example:
      bdctl init BD9267 > board.toml
    """
    text = template(named_part(part))
    session.report({"board_file": text}, text.rstrip)
