"""What is minimized, in the forms that the search works on."""
