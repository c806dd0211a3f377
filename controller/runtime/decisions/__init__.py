"""When a slot is decided, the plan that advises it, and the record that lets it be replayed."""
