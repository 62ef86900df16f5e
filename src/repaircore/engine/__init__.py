"""The core types: `Machine`, `Rule`, `Belief` and `FleetState`, and all that runs them."""
