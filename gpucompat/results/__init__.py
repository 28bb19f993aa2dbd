"""What is kept? Records, the folder that stores them, and their ranking."""
