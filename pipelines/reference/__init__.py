"""Reference systems, datum steps and the catalogue that names them."""
