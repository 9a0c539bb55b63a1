"""The options that every command takes, before or after its name, and what they lead to."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from bd_drivers.errors import InputError

if TYPE_CHECKING:
    from bd_drivers.board.config import BoardConfig
    from bd_drivers.board.light import Light

F = TypeVar("F", bound=Callable[..., Any])

_USUAL_FILES = (Path("board.toml"), Path("/etc/bd-drivers/board.toml"))


class Session:
    board: Path | None = None
    sim: bool = False
    json: bool = False
    trace: Path | None = None

    def board_path(self) -> Path | str | None:
        return self.board or os.environ.get("BDCTL_BOARD") or next(filter(Path.exists, _USUAL_FILES), None)

    def config(self) -> "BoardConfig":
        from bd_drivers.board.config import read_board_file

        if (path := self.board_path()) is None:
            raise InputError("no board file. Name one with -b, or make one: bdctl init BD9267 > board.toml")
        return read_board_file(path)

    @contextmanager
    def light(self) -> Iterator["Light"]:
        from bd_drivers.board.board import Board

        with closing(Board(self.config(), sim=self.sim, trace=self.trace)) as board:
            yield board

    def report(self, result: Any, text: Callable[[], str] | None = None) -> None:
        """Print a command's result, as JSON if that was asked for."""
        if self.json:
            click.echo(json.dumps(result))
        elif text:
            click.echo(text())


def note(message: str) -> None:
    click.echo(f"bdctl: {message}", err=True)


def _remember(context: click.Context, option: click.Parameter, value: object) -> None:
    session = context.ensure_object(Session)
    if value and option.name:
        setattr(session, option.name, value)


def common_options(function: F) -> F:
    shared: dict[str, Any] = {"expose_value": False, "callback": _remember}
    file = click.Path(path_type=Path, readable=False)
    board_help = "The board file. Else $BDCTL_BOARD, ./board.toml or /etc/bd-drivers/board.toml."
    for option in (
        click.option("--json", is_flag=True, help="Print the result as JSON.", **shared),
        click.option(
            "--trace", type=file, metavar="FILE", help="Record every pulse and pin change, as .jsonl or .vcd.", **shared
        ),
        click.option("--sim", is_flag=True, help="Use simulated chips; never touches hardware.", **shared),
        click.option("-b", "--board", type=file, metavar="FILE", help=board_help, **shared),
    ):
        function = option(function)
    return function


def command(name: str, **settings: Any) -> Callable[[Callable[..., None]], click.Command]:
    """A command that takes the common options, and gets the `Session` as its first argument."""

    return lambda function: common_options(click.command(name, **settings)(click.pass_obj(function)))
