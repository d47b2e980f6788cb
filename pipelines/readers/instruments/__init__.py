"""Files from total stations and levels. Each module has `recognise` and `read`."""
