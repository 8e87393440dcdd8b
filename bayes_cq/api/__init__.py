"""The public classes and functions, which check their arguments and delegate."""
