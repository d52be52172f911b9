"""One mesh format a file. Each has `read(source)`, whose `Content` holds the cells as the file lists them."""
