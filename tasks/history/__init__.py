"""What is true of a day: its inputs, state, commit and recovery."""
