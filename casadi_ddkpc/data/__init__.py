"""Logs, their files, Hankel windows and excitation signals."""
