"""Phoebus screens, generated from the signals' declarations."""
