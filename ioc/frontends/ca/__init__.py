"""Channel Access, on caproto's asyncio server. docs/architecture.md lists what this layer adds."""
