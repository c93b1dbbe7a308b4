"""Which of several flickering targets is being looked at."""
