"""What people hand in: reports, figures and tables. matplotlib loads only when something is drawn."""
