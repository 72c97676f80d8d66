"""Registration finds where a measured field lies on a specimen, and the load of each frame."""
