"""The operator that users hold, and the functions that make and store one."""
