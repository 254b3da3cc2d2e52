"""Result folders: what is in them, who wrote it, and the logs."""
