"""What the suites share: options, measured processes, reports and charts."""
