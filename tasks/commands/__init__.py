"""What a command does without Prefect."""
