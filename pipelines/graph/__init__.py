"""The main job: from an archive folder to a published run."""
