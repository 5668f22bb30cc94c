"""NICI's commands for the router and the destinations. See docs/reference/commands.md."""
