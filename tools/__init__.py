"""Programs that build the packages and the manual. None of this is installed."""
