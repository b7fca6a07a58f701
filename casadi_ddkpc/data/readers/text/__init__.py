"""Decoding text files and splitting them into cells."""
