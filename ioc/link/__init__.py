"""The ZeroMQ links to boards and pixel servers, and the processes at their far ends."""
