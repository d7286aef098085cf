"""One module for each thing that can go on in a queue. Each changes the shared state."""
