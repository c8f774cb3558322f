"""Reproducing the papers, and measuring speed."""
