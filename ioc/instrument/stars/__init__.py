"""Finds and measures a star in each image."""
