"""The server behind the browser editor. The page itself is in `static`."""
