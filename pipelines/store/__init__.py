"""The store: files named by their content, and manifests that make a run visible."""

from pipelines.store.layout import Store, sha256_of

__all__ = ["Store", "sha256_of"]
