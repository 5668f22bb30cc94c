"""A server that speaks the Archon's protocol, and runs the timing script that it is given."""
