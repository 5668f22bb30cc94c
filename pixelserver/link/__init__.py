"""The ZeroMQ links: their messages, their security, and the end that serves."""
