"""Finished results: their scores, their files and their folders."""
