"""A mock AC charger with one connector and a car. It shares no rule with the gateway."""
