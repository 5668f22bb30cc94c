"""What any controller's clock lines do in time: a tree of loops, and its reduction to events."""
