"""play."""

import dataclasses
from pathlib import Path

import click

from bd_drivers.dimming import Dimmer
from bd_drivers.playback.clips import open_clip
from bd_drivers.playback.player import Tally, play
from bd_drivers.units import Range
from bdctl.progress import progress_bar
from bdctl.session import Session, command, note


@command("play")
@click.argument("file", type=click.Path(path_type=Path, readable=False, allow_dash=True))
@click.option("--fps", type=float, help="Frames a second; 0 is unpaced. Else the file's own pace, or the panel's.")
@click.option("--loop", is_flag=True, help="Repeat until interrupted.")
def play_command(session: Session, file: Path, fps: float | None, loop: bool) -> None:
    """Show a picture, an animation, or frames from a CSV or .npy file.

    Starts the board. The last frame stays, and an interrupt puts back the earlier light.

    \b
    Examples:
      bdctl play photo.jpg
      bdctl play frames.csv --fps 60
    """
    if fps:
        Range(0.001, 10_000, "Hz").require(fps, "--fps")
    shape = session.config().shape
    clip = open_clip(file, Dimmer(*shape), shape)
    with session.light() as light, progress_bar(file.name, None if loop else clip.length) as advance:
        if not loop:
            session.require_lasting(light)

        def progress(tally: Tally) -> None:
            advance(tally.shown + tally.dropped)

        tally = play(light, clip, fps=fps, loop=loop, progress=progress)
    session.report(dataclasses.asdict(tally))
    if tally.shown + tally.dropped > 1:
        note(f"{tally.shown} frames shown, {tally.dropped} dropped as late")
