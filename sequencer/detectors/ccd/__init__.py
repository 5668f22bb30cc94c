"""LSST's CCDs, of sixteen segments."""
