"""COLMAP's sparse models, in text and in binary."""
