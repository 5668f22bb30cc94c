"""NICI's pixel server: buffers, router, decode and destinations. It has no public Python API."""
