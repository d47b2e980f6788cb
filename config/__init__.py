"""The catalogue as data: systems, rules, units, soil classes, the grid and the demo archive."""
