"""Reads a recording with SQL, as another program would."""

import sqlite3
from contextlib import closing


def ask(query, name="run.db"):
    with closing(sqlite3.connect(name)) as connection:
        return [row if len(row) > 1 else row[0] for row in connection.execute(query)]
