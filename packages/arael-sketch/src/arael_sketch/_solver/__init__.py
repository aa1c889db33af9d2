"""The numerical side: equations, their solution and their rank."""
