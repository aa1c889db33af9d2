"""What the editor does, with or without a server. The page itself is in `static`."""
