"""The projections of the German cadastres, all in the one shape of `Projection`."""

from geodcore.projections.base import Projection
from geodcore.projections.double import Dessau, Schreiber
from geodcore.projections.gauss_krueger import GaussKrueger, Stereographic
from geodcore.projections.lagrange import Conic, Lagrange, Mercator
from geodcore.projections.soldner import Soldner, SoldnerSphere

__all__ = [
    "Conic",
    "Dessau",
    "GaussKrueger",
    "Lagrange",
    "Mercator",
    "Projection",
    "Schreiber",
    "Soldner",
    "SoldnerSphere",
    "Stereographic",
]
