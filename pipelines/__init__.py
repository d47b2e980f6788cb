"""Everything with effects. The Python interface is `api`; all else here is private."""
