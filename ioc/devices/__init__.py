"""Ready-made devices for bluesky. They run in its process, and need the `bluesky` extra."""
