"""What keeps the files of earlier releases opening. Nothing in today's path uses it."""
