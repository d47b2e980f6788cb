"""The stages as the graph calls them: each takes parts off the shelf, and puts one part on it.

They hold no geodesy. Each is safe to repeat, and its arguments say all that its result depends on.
"""
