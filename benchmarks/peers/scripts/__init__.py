"""The contestants' programs: `SCRIPT INPUT SOLUTION SETTING...`.

Each writes its solution as raw float64 and prints one JSON object with `seconds` and `iterations`.
Their whole process is timed, so each imports only what it uses.
"""
