"""Chores that several folders share: running tasks, unpacking archives and writing files safely."""
