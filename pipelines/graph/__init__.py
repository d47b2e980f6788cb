"""The graph: which stage feeds which, for a whole archive and for single files alike."""
