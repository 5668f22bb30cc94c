"""What clock lines do to a detector: the scans predicted, and the emulated physics."""
