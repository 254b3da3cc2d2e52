"""Result folders: their layout, their manifest, safe writing, and a run's logs."""
