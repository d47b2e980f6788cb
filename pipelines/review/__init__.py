"""The server of `festpunkt review`."""
