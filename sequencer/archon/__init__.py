"""An STA Archon's configuration file, and the timing script in it."""
