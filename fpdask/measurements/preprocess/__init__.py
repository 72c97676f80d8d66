"""Segmenting a machine's record of time, travel and force. It knows no strain, stress or option."""
