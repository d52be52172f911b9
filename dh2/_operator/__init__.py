"""From a request to a checked operator, and to a file and back."""
