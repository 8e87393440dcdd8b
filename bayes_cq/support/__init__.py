"""Errors, arrays, threads, files and stored records. Nothing here knows of statistics."""
