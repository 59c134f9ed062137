"""The first-order methods: one for the lasso, and one for any list of terms."""
