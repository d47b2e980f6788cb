"""PROJ as the peer, set up without any of our code."""

import pyproj

from schemas.shipped import CONFIG

BETA2007 = CONFIG / "grids" / "BETA2007.gsb"
BOCHUM = "+proj=cass +ellps=bessel +lat_0=51.48373533333 +lon_0=7.22115822222"
EPSG_1776 = {
    "translation_m": (598.1, 73.7, 418.2),
    "rotation_arcsec": (0.202, 0.045, -2.455),
    "scale_ppm": 6.7,
    "convention": "position-vector",
    "accuracy_m": 3,
}


def projection(code):
    """Return an EPSG system's projection alone, as a PROJ step."""
    crs = pyproj.CRS(code)
    steps = pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True).definition.split(
        " step "
    )
    step = next(step for step in steps if "ellps=" in step)
    return " ".join(f"+{word}" for word in step.split())


def through_grid(source, target, grid=BETA2007):
    """`source` is an EPSG code or a PROJ step."""
    first = projection(source) if source.startswith("EPSG") else source
    return (
        f'+proj=pipeline +step +inv {first} +step +proj=hgridshift +grids="{grid}" '
        f"+step {projection(target)}"
    )


def convert(source, target, easting, northing, grid=BETA2007):
    return pyproj.Transformer.from_pipeline(through_grid(source, target, grid)).transform(
        easting, northing
    )
