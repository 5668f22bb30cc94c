"""What the REB's firmware does with the words in its memory."""
