"""From submissions to marks, for one student, a class or Gradescope."""
