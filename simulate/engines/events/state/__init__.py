"""What the parts of the event engine share: the system, its calendar, its heaps and its streams of draws."""
