"""An emulated board and detectors. Pixels follow from the clock lines alone."""
