"""What is checked of the selected model, and how its index compares with others."""
