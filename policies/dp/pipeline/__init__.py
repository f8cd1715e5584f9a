"""Normal demand under lost sales with a lead time, where the whole pipeline is part of the state."""
