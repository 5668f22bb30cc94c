"""A detector of which nothing is known but the frames that its controller assembles."""
