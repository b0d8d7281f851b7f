"""The sections of docs/results.md: a module for each paper, and what they share."""
