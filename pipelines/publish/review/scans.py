"""The scan of a source: a picture or PDF of the same name beside it."""

import math
from pathlib import Path

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from tifffile import PHOTOMETRIC, PLANARCONFIG, TiffFile, TiffPage

from pipelines import filenames

MEDIA_TYPES = {
    ".png": "image/png",
    ".jpg": "image/jpeg",
    ".jpeg": "image/jpeg",
    ".gif": "image/gif",
    ".bmp": "image/bmp",
    ".webp": "image/webp",
    ".tif": "image/png",
    ".tiff": "image/png",
    ".pdf": "application/pdf",
}
"""What a browser is given. No format is among them that could run a script of its own."""
_LONGEST_SIDE, _MOST_PAGES = 6000, 20


def scans_of(folder: Path, file: str) -> dict[str, Path]:
    """Return them by their readable names. One that leads out of the archive does not count."""
    source = filenames.locate(folder, file)
    name = filenames.readable(source.name).casefold()
    stems = {name, Path(name).stem, name.partition(".")[0]}
    beside = sorted(source.parent.iterdir()) if source.parent.is_dir() else []
    return {
        filenames.readable(path.name): path
        for path in beside
        if path.suffix.lower() in MEDIA_TYPES
        and filenames.readable(path.stem).casefold() in stems
        and filenames.real(path).is_relative_to(filenames.real(folder))
        and path.is_file()
    }


def for_browsers(scan: Path) -> bytes:
    """Browsers show no TIFF, so its pages are put one below the other into a PNG."""
    if scan.suffix.lower() not in (".tif", ".tiff"):
        return scan.read_bytes()
    with TiffFile(scan) as tiff:
        pages = [_as_rgb(page.aspage()) for page in tiff.pages[:_MOST_PAGES]]
    width = max(page.shape[1] for page in pages)
    padded = [np.pad(page, ((0, 0), (0, width - page.shape[1]), (0, 0))) for page in pages]
    return bytes(imagecodecs.png_encode(np.vstack(padded), level=1))


def _as_rgb(page: TiffPage) -> NDArray[np.uint8]:
    pixels = page.asarray()
    if page.planarconfig == PLANARCONFIG.SEPARATE and pixels.ndim == 3:
        pixels = np.moveaxis(pixels, 0, -1)
    step = math.ceil(max(pixels.shape[:2]) / _LONGEST_SIDE)
    pixels = pixels[::step, ::step]
    if page.colormap is not None:
        return np.asarray(page.colormap.T[pixels.astype(int)] >> 8, np.uint8)
    shades = (pixels * np.float32(255 / (2**page.bitspersample - 1))).astype(np.uint8)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        shades = 255 - shades
    channels = np.atleast_3d(shades)
    return channels[:, :, :3] if channels.shape[2] > 2 else channels[:, :, :1].repeat(3, axis=2)
