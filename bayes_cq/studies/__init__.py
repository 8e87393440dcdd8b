"""Study files: a whole analysis, from the data to the report, written in TOML."""
