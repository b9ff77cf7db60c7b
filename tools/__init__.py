"""Scripts that maintain the book. They are no part of the installed library."""
