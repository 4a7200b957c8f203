"""Handouts, model answers and worked solutions, from which students' folders are written.

A starter is its solution with the marked blocks cut out. Each script stands alone, since a
student gets only that one.
"""
