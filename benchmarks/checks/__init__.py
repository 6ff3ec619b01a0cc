"""How often the warnings are given, where they should be and where they should not."""
