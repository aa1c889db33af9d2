"""The targets that are neither a race against a peer nor a comparison of back ends."""
