"""Gemini's apply, CAD, CAR and status records, under `dc:`."""
