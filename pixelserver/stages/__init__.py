"""The work that is done on each read, and on the images that the reads make."""
