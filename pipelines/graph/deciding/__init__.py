"""Making decisions: what they say, what they would do, and the file that records them."""
