"""What analyses share for one recording: prepare it, place the head, measure signals."""
