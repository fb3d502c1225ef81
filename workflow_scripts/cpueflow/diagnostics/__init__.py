"""What is checked and tabulated of the selected model."""
