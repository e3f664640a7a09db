"""What an output says of how it was made, how to make it again, and how well it explains its input."""
