"""A detector on an STA Archon, as its configuration file and timing script describe it."""
