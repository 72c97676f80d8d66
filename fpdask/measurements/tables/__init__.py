"""Text files and workbooks → tables of numbers under their headings. Knows no mechanics."""
