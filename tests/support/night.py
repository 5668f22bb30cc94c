"""Reads the night log as an observer's script would."""

import csv


def rows(folder):
    found = []
    for path in sorted(folder.glob("*_????????.csv")):
        with path.open(newline="", encoding="utf-8") as file:
            found += csv.DictReader(file)
    return found


def outcomes(folder):
    return [row["outcome"] for row in rows(folder)]
