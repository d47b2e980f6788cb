"""What the review page shows of a run, as pieces of HTML and as data for its map."""
