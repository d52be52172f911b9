"""One operator over the ranks of a context: who builds which part, and how their products become one."""
