"""A fit as one HTML page for a reader who is not a statistician."""
