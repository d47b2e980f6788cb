"""The stages: plain functions from records and tables to tables."""
