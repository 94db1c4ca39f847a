"""The model itself: what people and banks do at given parameters."""
