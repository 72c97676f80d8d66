"""Reading a specimen's forces and markers, and its full field from digital image correlation."""
