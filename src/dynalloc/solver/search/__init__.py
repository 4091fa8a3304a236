"""The search for the prices and parameters. Start at `loop.py`."""
