"""The two feet that files state. They differ by 2 ppm, which is 0.6 m in a million feet."""

from pipelines.reference.catalogue import units

FOOT, US_FOOT = units()["foot"].metres, units()["us-foot"].metres
