"""Reading models and tables, and writing what other tools read."""
