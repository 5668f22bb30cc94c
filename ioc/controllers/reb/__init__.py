"""The LSST REB: its loader, its PV groups, and the emulated board's service."""
