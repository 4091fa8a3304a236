"""The compiled dynamic program, for given rewards on given grids. `sweep.py` is its face to Python."""
