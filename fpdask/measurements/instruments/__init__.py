"""The own files of atomic force microscopes, which afmformats decodes."""
