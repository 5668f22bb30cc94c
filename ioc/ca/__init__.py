"""Channel Access, on caproto's protocol layer. docs/architecture.md says why not its server."""
