"""What the page draws, worked out from the channel."""
