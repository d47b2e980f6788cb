"""Everything with effects. The Python interface is `pipelines.api`; all else here is private."""
