"""What the sketches share that count their sample when they are asked."""
