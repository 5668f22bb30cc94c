"""FITS cards, files and cubes."""
