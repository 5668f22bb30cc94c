"""The ways in. Each calls the instrument's methods and watches its signals."""
