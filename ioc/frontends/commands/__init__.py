"""NICI's command objects, served on a socket for Gemini's thin client and Tcl macros."""
