"""The instrument, as signals and operations. It knows nothing of EPICS."""
