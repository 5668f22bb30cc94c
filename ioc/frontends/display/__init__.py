"""The view-only web page."""
