"""Bundled instruments, sequencer programs and macros."""
