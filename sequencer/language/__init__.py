"""The sequencer language: parse, expand, compile."""
