"""Channel Access, on caproto's asyncio server. See docs/explanation/architecture.md."""
