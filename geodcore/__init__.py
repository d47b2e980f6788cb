"""The mathematics of Festpunkt: arrays in, arrays out.

Everything is float64, in metres and radians. Plane coordinates are `easting` and `northing`, and
bearings count clockwise from grid north. A bad set-up raises `ValueError`; a bad point gives NaN
and never stops its batch.

>>> from math import radians
>>> from geodcore.ellipsoid import BESSEL
>>> from geodcore.projections import GaussKrueger
>>> easting, northing = GaussKrueger(BESSEL).forward(radians(50.25), radians(1.5))
>>> print(f"{easting:.4f} {northing:.4f}")
106969.6651 5569160.9183
"""
