"""All that knows the shape of an element: reference rules, shape functions, geometry, and integrals over pairs."""
