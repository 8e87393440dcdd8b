"""The plan: every choice that depends on the data, with its reason. Nothing later chooses."""
