"""Reading a bonded button or an indentation, of which only travel and force are recorded."""
