"""on, off, set and brightness."""

from collections.abc import Callable
from typing import Any

import click
import numpy as np

from bd_drivers.board.fade import FADE_TIME
from bd_drivers.board.light import Light, put_back
from bd_drivers.errors import InputError
from bd_drivers.units import parse_level, parse_quantity
from bdctl.report import levels_of, percent
from bdctl.session import Session, command, note

_FADE = click.option("--fade", default="0s", metavar="TIME", help='Take this long, such as "2s" or "500ms".')
_LONG_FADE = 50  # from here on, a bare number is as likely to mean milliseconds
# So that "-10%" reaches our own message and is not taken for an option.
_ANY_LEVEL = {"ignore_unknown_options": True}


def _change(text: str) -> Callable[[Any], Any]:
    """What LEVEL does to the present level."""
    text = text.strip()
    if text.startswith("-"):
        raise InputError(f'"{text}" is neither a level nor an option. To dim by 10 %, write 10%-')
    if text.startswith("+") or text.endswith(("-", "+")):
        step = parse_level(text[1:] if text.startswith("+") else text[:-1]) * (-1 if text.endswith("-") else 1)
        # Rounded, or ten steps of 10 % would end a hair above 0, which is still lit.
        return lambda level: np.clip(np.round(level + step, 12), 0, 1)
    target = parse_level(text)
    return lambda level: target


def _seconds(text: str) -> float:
    try:
        seconds = parse_quantity(text, "s")
        if seconds >= _LONG_FADE and text.strip()[-1].isdigit():
            raise InputError(f"ambiguous: write {seconds:g}ms or {seconds:g}s")
        return FADE_TIME.require(seconds, "a fade")
    except InputError as error:
        raise InputError(f'--fade "{text}": {error}') from None


def _report(session: Session, light: Light) -> None:
    if session.json:
        session.report(levels_of(light.status()))


@command("on")
def on_command(session: Session) -> None:
    """Start the board at its last levels.

    \b
    Example:
      bdctl on
    """
    with session.light() as light:
        session.require_lasting(light)
        light.on()
        if not (light.levels.any() and light.brightness):
            note("on, but dark. Try: " + ("bdctl set 40%" if light.brightness else "bdctl brightness 100%"))
        _report(session, light)


@command("off")
@click.option("--unwatched", is_flag=True, help="Only the parts that may not run without an owner, as after a crash.")
def off_command(session: Session, unwatched: bool) -> None:
    """Stop the board, and keep its levels for `on`.

    \b
    Example:
      bdctl off
    """
    with session.light() as light:
        if not unwatched:  # closing the board stops those
            light.off()
        _report(session, light)


@command("set", context_settings=_ANY_LEVEL)
@click.argument("level")
@click.option("--zone", "zones", type=int, multiple=True, help="Only this zone, from 0 in reading order. Repeatable.")
@_FADE
def set_command(session: Session, level: str, zones: tuple[int, ...], fade: str) -> None:
    """Set zones to LEVEL, and start the board if it is off.

    \b
    Examples:
      bdctl set 40%
      bdctl set 0.4 --zone 0 --zone 5
      bdctl set +10%
      bdctl set 10%- --fade 500ms
    """
    change, seconds = _change(level), _seconds(fade)
    with session.light() as light:
        session.require_lasting(light)
        frame = light.levels.ravel()
        if missing := [zone for zone in zones if not 0 <= zone < frame.size]:
            raise InputError(f"no zone {missing[0]}: this panel has 0 to {frame.size - 1}")
        chosen = list(zones) or slice(None)
        frame[chosen] = change(frame[chosen])
        with put_back(light, only_on_error=True):
            if not light.is_on:
                light.write(frame * 0 if seconds else frame)
            light.on()
            light.fade(frame, seconds=seconds)
        if layer := session.covering_layer():
            note(f'the base is set, but the layer "{layer}" covers it')
        if frame.any() and not light.brightness:
            note("the brightness is 0, so the panel stays dark. Try: bdctl brightness 100%")
        _report(session, light)


@command("brightness", context_settings=_ANY_LEVEL)
@click.argument("level", required=False)
@_FADE
def brightness_command(session: Session, level: str | None, fade: str) -> None:
    """Show or set the multiplier over all zones.

    \b
    Examples:
      bdctl brightness
      bdctl brightness 50% --fade 500ms
    """
    change, seconds = None if level is None else _change(level), _seconds(fade)
    with session.light() as light:
        if change is None:
            session.report({"brightness": light.brightness}, lambda: percent(light.brightness))
            return
        with put_back(light, only_on_error=True):
            light.fade(brightness=float(change(light.brightness)), seconds=seconds)
        _report(session, light)
