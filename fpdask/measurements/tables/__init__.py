"""Reading text files and workbooks as tables of numbers under headings, with no mechanics."""
