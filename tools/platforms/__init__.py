"""Tries the release wheels on other platforms, from one x86-64 Debian machine."""
