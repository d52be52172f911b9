"""The commands of `dh2`, one a file. Each imports what is slow to load only when it runs."""
