"""Tables: reading files, finding columns and checking their cells."""
