"""Signals, their kinds, and the refusal of a bad request."""
