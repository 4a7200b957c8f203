"""Learning an agent on a task, and saving it."""
