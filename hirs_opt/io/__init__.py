"""Units, files, tables, safe text, progress and figure style."""
