"""What is known without simulation: closed forms, the long run and the renewal equation."""
