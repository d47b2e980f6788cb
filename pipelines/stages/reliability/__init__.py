"""The linearised network under every computation: what is checked, and how good each point is."""
