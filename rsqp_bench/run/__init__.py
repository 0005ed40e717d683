"""What a solver may use, what it is charged for, and when it is stopped."""
