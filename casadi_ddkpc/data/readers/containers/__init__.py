"""Readers for workbooks, binary files and data frames."""
