"""Files from total stations and levels. `formats` lists the readers, and `log` is their core."""
