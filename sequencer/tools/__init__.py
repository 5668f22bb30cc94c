"""What can be learnt about a program without a board."""
