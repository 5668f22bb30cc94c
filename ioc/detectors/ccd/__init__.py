"""LSST's CCDs."""
