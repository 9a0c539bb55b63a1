"""Picture quality at equal power, and flicker. Usage: dimming_quality.py [FOLDER OF PHOTOGRAPHS]..."""

import sys
from pathlib import Path

import numpy as np
from PIL import Image
from timing import verdict

from bd_drivers.dimming import RULES, Dimmer, panel
from bd_drivers.playback.scene import night_scene


def load(path):
    with Image.open(path) as image:
        image.thumbnail((1920, 1920))
        return np.asarray(image.convert("RGB"))


def psnr(pictures, frames):
    lights = (panel.backlight(frame, *picture.shape[:2], 0.6) for picture, frame in zip(pictures, frames, strict=True))
    return panel.psnr(np.mean(list(map(panel.squared_error, pictures, lights))))


def scaled_to(frames, power):
    """By one factor for the whole set, or for each picture to its own power."""
    low, high, axes = np.zeros_like(power), np.full_like(power, 1e4), (1, 2) if np.ndim(power) else None
    for _ in range(50):
        factor = (low + high) / 2
        enough = np.minimum(frames * factor, 1).mean(axis=axes, keepdims=bool(axes)) > power
        low, high = np.where(enough, low, factor), np.where(enough, factor, high)
    return np.minimum(frames * high, 1)


def quality(pictures, shape):
    frames = {rule: np.array([Dimmer(*shape, rule)(picture) for picture in pictures]) for rule in RULES}
    ours = frames.pop(RULES[0])
    power, own = ours.mean() / frames["max"].mean(), psnr(pictures, ours)
    loss = psnr(pictures, frames["max"]) - own
    rivals = {
        (rule, exponent, np.ndim(budget)): psnr(pictures, scaled_to(levels**exponent, budget))
        for rule, levels in frames.items()
        for exponent in (1, 1 / 2.2)
        for budget in (ours.mean(), ours.mean(axis=(1, 2), keepdims=True))
    }
    lead = own - rivals[best := max(rivals, key=rivals.get)]
    print(f"  {shape[0]} x {shape[1]} zones: PSNR {own:.1f} dB")
    print(f"    {power:.3f} of the max rule's power ({verdict(power <= 0.88, 'at most 0.88')})")
    print(f"    {loss:.1f} dB below the max rule ({verdict(loss <= 3, 'at most 3 dB')})")
    print(f"    {lead:.1f} dB above the best classic at equal power, {best[0]} ({verdict(lead >= 3, 'at least 3 dB')})")


def flicker(title, pictures):
    """The change of the encoded light from one frame to the next at 60 Hz, in codes of 255, after the first second."""
    print(f"{title}: largest fall, and mean change, per frame")
    for rule in ("max", RULES[0]):
        for smoothed in (False, True):
            dimmer = Dimmer(8, 16, rule)
            frames = [dimmer(picture, index / 60 if smoothed else None) for index, picture in enumerate(pictures)]
            steps = np.diff([255 * dimmer.backlight(frame, 36, 64) ** (1 / 2.2) for frame in frames[60:]], axis=0)
            name = f"{rule}, {'with' if smoothed else 'without'} timestamps"
            print(f"  {name:30}{-steps.min():7.2f}{np.abs(steps).mean():8.4f}")


def crossing(index):
    picture = np.full((360, 640), 16, np.uint8)
    picture[150:156, 20 + 2 * index : 26 + 2 * index] = 255
    return picture


for folder in sys.argv[1:]:
    photographs = [load(path) for path in sorted(Path(folder).iterdir())]
    print(f"{Path(folder).name}: {len(photographs)} photographs")
    for shape in ((4, 4), (8, 16)):
        quality(photographs, shape)
flicker("A small bright object crossing zones", [crossing(index) for index in range(240)])
still, dice = night_scene(2.0, 360, 640), np.random.default_rng(0)
noisy = [(still + dice.normal(0, 3, still.shape)).clip(0, 255).astype(np.uint8) for _ in range(240)]
flicker("A still picture with noise of 3 codes", noisy)
