"""Made-up data and small functions that several test files share. Shared fixtures are in conftest.py."""
