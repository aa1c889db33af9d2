"""Serving a sketch to a browser and to MCP clients."""
