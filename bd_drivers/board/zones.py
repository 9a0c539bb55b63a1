"""The panel's levels and brightness, kept true to what the chips are told."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bd_drivers.board.config import BoardConfig
from bd_drivers.chips.chip import Chip
from bd_drivers.errors import InputError
from bd_drivers.frames.levels import Levels, shaped
from bd_drivers.frames.writer import FrameWriter, LevelRegisters, Target


class Zones:
    """The caller holds the board's lock."""

    def __init__(self, config: BoardConfig, chips: Sequence[Chip]) -> None:
        self._chips, self._shape, self._brightness = chips, config.shape, 1.0
        targets = [
            Target(
                chip.name, config.zones[chip.name], config.chips[chip.name].all_gains, chip.running, chip.frame_sink()
            )
            for chip in chips
        ]
        self.writer = FrameWriter(config.shape, targets, config.panel.power_limit, chips[0].lock)
        self._used = self.writer.zones >= 0
        sizes = [len(target.zones) for target in targets]
        self._floors = np.repeat([chip.lowest_level for chip in chips], sizes)
        self._steps = np.repeat([1 << t.sink.bits if isinstance(t.sink, LevelRegisters) else 0 for t in targets], sizes)

    def asked(self) -> tuple[Levels, float]:
        """Levels and brightness as they were asked for, or as adopted where a chip has been told something else."""
        writer = self.writer
        changed = np.zeros(len(writer.duties), bool)
        for index, (chip, span) in enumerate(zip(self._chips, writer.spans, strict=True)):
            if not writer.holds(index):
                actual = np.array(chip.channels)
                changed[span] = actual != [chip.nearest(duty) for duty in writer.duties[span].tolist()]
                np.copyto(writer.duties[span], actual, where=changed[span])
        if (changed & self._used).any():
            self._derive_levels()
        return writer.levels.copy(), self._brightness

    def put_out(self) -> Levels:
        """The levels as asked for, but raised where a part cannot make so short a pulse."""
        levels, duties = self.asked()[0], self.writer.duties
        short = self._used & (duties > 0) & (duties < self._floors)
        zones = self.writer.zones[short]
        levels.flat[zones] = np.minimum(levels.flat[zones] * (self._floors[short] / duties[short]), 1)
        return levels

    def set_brightness(self, brightness: float) -> None:
        """For the frames from now on."""
        self.writer.set_brightness(brightness)
        self._brightness = brightness

    def write_codes(self, codes: Any) -> None:
        array = shaped(codes, self._shape)
        if array.dtype.kind not in "iu":
            raise InputError(f"codes are whole numbers, not {array.dtype.name}. Levels from 0 to 1 go to write")
        zones, steps = self.writer.zones[self._used], self._steps[self._used]
        per_zone: NDArray[np.int64] = np.zeros(array.size, np.int64)
        per_zone[zones] = steps
        if not steps.all() or (per_zone[zones] != steps).any():
            raise InputError("write_codes needs every zone on chips with registers of one size. Use write")
        if (wrong := np.flatnonzero((array.ravel() < 0) | (array.ravel() >= per_zone))).size:
            zone = wrong[0]
            raise InputError(f"zone {zone} takes a code from 0 to {per_zone[zone] - 1}, not {array.flat[zone]}")
        try:
            self.writer.write_raw(array.ravel() / per_zone)
        finally:
            self._derive_levels()

    def _derive_levels(self) -> None:
        """Find the levels that give the present duties. Brightness stays unless they would not fit under it."""
        writer, used = self.writer, self._used
        zones, gains, duties = writer.zones[used], writer.gains[used], writer.duties[used]
        if (duties > gains * self._brightness).any():
            self.set_brightness(1.0)
        factors = gains * self._brightness
        differ = writer.levels.flat[zones] * self._brightness * gains != duties
        # The nudge keeps the division's rounding from costing a code when the level is written again.
        levels = duties[differ] / factors[differ] * np.where(factors[differ] == 1, 1, 1 + 1e-14)
        writer.levels.flat[zones[differ]] = np.minimum(levels, 1)
