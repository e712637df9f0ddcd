"""How instruments spell things in text: the cells of a line, facts in a header, and times."""
