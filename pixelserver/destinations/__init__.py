"""Where images go. Each kind has a file, and `registry` lists them."""
