"""The layouts of numbers in text: a table with one point per line, or a frame per line."""
