"""The trail of a store: explaining a point, verifying the files, comparing two runs."""
