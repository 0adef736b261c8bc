"""Which files a dataset has, what their names say, and marks of their content."""
