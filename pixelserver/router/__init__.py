"""NICI's image router: the arithmetic that makes images of scans."""
