"""Takes a board over from the last process without changing its light, and leaves it for the next."""

import logging
from collections.abc import Sequence
from pathlib import Path

from bd_drivers.board.config import BoardConfig
from bd_drivers.board.state import SavedChip, SavedLight, StateFile
from bd_drivers.board.zones import Zones
from bd_drivers.chips.chip import Chip, Snapshot

log = logging.getLogger(__name__)


class Handover:
    def __init__(self, config: BoardConfig, chips: Sequence[Chip], zones: Zones, path: Path | None) -> None:
        self._config, self._chips, self._zones = config, chips, zones
        self._file = StateFile(path, SavedLight) if path else None
        self._fingerprints = {name: config.fingerprint(name) for name in config.chips}
        self.behind: set[Chip] = set()
        """Chips that ran already and have yet to get the file's settings, which the next start sends."""

    def take_over(self, on_adapter_pins: set[str]) -> list[Chip]:
        """Returns the chips that should be running, and that opening their pins may have disturbed."""
        saved = self._file.load(lambda light: light.fits(self._config)) if self._file else None
        if saved:
            self._zones.set_brightness(saved.brightness)
            self._zones.writer.stage(saved.levels)
        disturbed = []
        for chip in self._chips:
            was_on = self._adopt(chip, saved.chips[chip.name] if saved else None)
            if was_on and chip.name in on_adapter_pins:
                disturbed.append(chip)
            elif was_on and not chip.is_on:
                log.warning("%s was reset or stopped since it was last used. Switching on restores it", chip.name)
        if saved and any(known.settings != self._fingerprints[name] for name, known in saved.chips.items()):
            self._restage(saved.levels)  # new gains or zones are no reason to adopt other levels
        if disturbed:
            log.warning(
                "an FTDI adapter lets go of its pins when it is opened, so %s is checked and restored. "
                "`bdctl serve` keeps the adapter open between commands",
                ", ".join(chip.name for chip in disturbed),
            )
        return disturbed

    def save(self) -> None:
        if self._file:
            levels, brightness = self._zones.asked()
            settings = self._fingerprints | {chip.name: "" for chip in self.behind if chip.is_on}
            chips = {chip.name: SavedChip(chip.PART, settings[chip.name], chip.snapshot()) for chip in self._chips}
            shape, flat = self._config.shape, levels.ravel().tolist()
            self._file.save(SavedLight(version=1, shape=shape, levels=flat, brightness=brightness, chips=chips))

    def _adopt(self, chip: Chip, known: SavedChip | None) -> bool:
        """Returns whether the last process left it on."""
        unchanged = known is not None and known.settings == self._fingerprints[chip.name]
        snapshot = None if known is None else known.driver if unchanged else Snapshot(on=known.driver.on)
        try:
            chip.adopt(snapshot)
        except ValueError as error:
            if not (self._file and snapshot):
                raise
            self._file.set_aside(f"is damaged ({error})")
            chip.adopt(snapshot := None)
        # What we set up ourselves may have been tuned since. Anything else gets the file's settings.
        if not (unchanged and snapshot and (snapshot.on or not chip.is_on)):
            used = [zone is not None for zone in self._config.zones[chip.name]]
            self._config.chips[chip.name].configure(chip, used)
            if chip.is_on:
                self.behind.add(chip)
        return bool(snapshot and snapshot.on)

    def _restage(self, levels: list[float]) -> None:
        """Also into chips that are behind. Marked as off, they keep the levels for their next update."""
        for chip in self.behind:
            chip.running[0] = False
        self._zones.writer.stage(levels)
        for chip in self.behind:
            chip.running[0] = True
