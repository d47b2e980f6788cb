"""What people get from a run: the report, the exports and the trail. They only read the store."""
