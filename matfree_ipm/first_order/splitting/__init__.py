"""Douglas–Rachford splitting for any list of terms."""
